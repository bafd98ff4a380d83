//! Turns the fields of a form, with names such as `order[items][0][id]`, into nested values.

use indexmap::IndexMap;

use crate::check::mapping::tree::Value;
use crate::common::text::{look_alike, outer_name};

/// Express reads no deeper, and takes the rest of a longer name for one key.
const MAX_DEPTH: usize = 6;

const REPEATED: Value = Value::Unclear("is repeated in the form");

#[derive(PartialEq)]
enum Key<'k> {
    Name(&'k str),
    Index(usize),
    /// A final `[]`.
    Next,
}

enum Node<'k> {
    Leaf(Value),
    Named(IndexMap<&'k str, Self>),
    Indexed(IndexMap<usize, Self>),
    Appended(Vec<Value>),
}

/// Whether some server would take a parameter of this name for `name`, or for a part of it.
pub fn may_mean(sent: &str, name: &str) -> bool {
    look_alike(outer_name(sent.trim_start_matches([' ', '[', ']']), name), name)
}

/// Whether a body's member of this name could give the query parameter `name`, as `op` can `op[type]`.
pub fn may_hold(sent: &str, name: &str) -> bool {
    may_mean(sent, name) || look_alike(sent, first_key(name))
}

/// Nests the fields that lie under one of `roots`, and ignores the others. Fails with the root that
/// some field could stand for in another spelling.
pub fn nest<'k, 'r>(
    fields: impl Iterator<Item = (&'k str, Value)>,
    roots: &[&'r str],
) -> Result<Value, &'r str> {
    let (mut tree, mut uses_dots) = (Node::Named(IndexMap::new()), None);
    for (name, value) in fields {
        let Some(root) = roots.iter().find(|root| may_mean(name, root)) else { continue };
        let starts_with_root = |name: &str| roots.contains(&first_key(name));
        // Spring sends such a marker beside each checkbox.
        if name.strip_prefix('_').is_some_and(starts_with_root)
            && !starts_with_root(name)
            && matches!(&value, Value::Text(text) if text == "on")
        {
            continue;
        }
        // PHP reads `user.id` as `user_id`.
        let is_other = |root: &&&str| !look_alike(first_key(name), root);
        if let Some(other) = roots.iter().filter(is_other).find(|root| may_mean(name, root)) {
            return Err(other);
        }
        // Servers differ on which of the items Rails' `lines[][sku]` belongs to.
        let (name, value) = match name.split_once("[][") {
            Some((list, _)) => (list, Value::Unclear("is in a list without indexes")),
            None => (name, value),
        };
        let is_exact = |keys: &Vec<Key>| matches!(keys.first(), Some(Key::Name(first)) if roots.contains(first));
        let keys = keys(name).filter(is_exact).ok_or(*root)?;
        // A server knows either `a[b]` or `a.b`, and would miss the fields in the other spelling.
        if keys.iter().skip(1).any(|key| matches!(key, Key::Name(_)))
            && *uses_dots.get_or_insert(name.contains('.')) != name.contains('.')
        {
            return Err(root);
        }
        tree.insert(&keys, value);
    }
    Ok(tree.into_value())
}

fn first_key(name: &str) -> &str {
    name.split(['[', '.']).next().unwrap_or(name)
}

/// Splits `a[b][0]`, `a.b[0]` or `a[]`. None for any other use of brackets and dots.
fn keys(name: &str) -> Option<Vec<Key<'_>>> {
    let (mut keys, mut rest) = (Vec::new(), name);
    while !rest.is_empty() && keys.len() < MAX_DEPTH && keys.last() != Some(&Key::Next) {
        let (text, after) = match rest.strip_prefix('[') {
            Some(inside) => inside.split_once(']')?,
            None => {
                let rest = if keys.is_empty() { rest } else { rest.strip_prefix('.')? };
                let end = rest.find(['[', '.']).unwrap_or(rest.len());
                rest.split_at_checked(end).filter(|(text, _)| !text.is_empty())?
            }
        };
        if text.contains(|c: char| c.is_control() || "[]".contains(c)) || name.starts_with('[') {
            return None;
        }
        keys.push(match text.parse::<usize>() {
            Ok(index) if index.to_string() == text && !keys.is_empty() => Key::Index(index),
            _ if text.is_empty() => Key::Next,
            _ => Key::Name(text),
        });
        rest = after;
    }
    rest.is_empty().then_some(keys)
}

impl<'k> Node<'k> {
    fn insert(&mut self, keys: &[Key<'k>], value: Value) {
        let empty_for = |keys: &[Key]| match keys.first() {
            None => Self::Leaf(Value::Null),
            Some(Key::Name(_)) => Self::Named(IndexMap::new()),
            Some(Key::Index(_)) => Self::Indexed(IndexMap::new()),
            Some(Key::Next) => Self::Appended(Vec::new()),
        };
        match (self, keys) {
            (Self::Leaf(leaf @ Value::Null), []) => *leaf = value,
            (Self::Named(children), [Key::Name(name), rest @ ..]) => {
                children.entry(name).or_insert_with(|| empty_for(rest)).insert(rest, value);
            }
            (Self::Indexed(items), [Key::Index(index), rest @ ..]) => {
                items.entry(*index).or_insert_with(|| empty_for(rest)).insert(rest, value);
            }
            (Self::Appended(items), [Key::Next]) => items.push(value),
            (node, _) => *node = Self::Leaf(REPEATED),
        }
    }

    fn into_value(self) -> Value {
        match self {
            Self::Leaf(value) => value,
            Self::Named(children) => {
                let members = children.into_iter().map(|(k, v)| (k.to_owned(), v.into_value()));
                Value::Object(Box::new(members.collect()))
            }
            Self::Indexed(items) => {
                Value::List(items.into_values().map(Self::into_value).collect())
            }
            Self::Appended(items) => Value::List(items),
        }
    }
}
