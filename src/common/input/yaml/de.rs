//! A serde deserializer over the tree that carries on after a mistake.
//!
//! An unknown key is recorded and skipped. After any other mistake, the node that holds it is
//! dropped and deserializing starts again, until what is left has no mistakes.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::fmt;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;
use serde_yaml::Value;

use super::tree::{Kind, Node, NodeId};
use super::wrappers::{AT, SHORTHAND};
use super::{MAX_REPORTED, Report};
use crate::common::input::{Problem, did_you_mean};

pub(super) fn read<T: DeserializeOwned>(root: &Node, report: &mut Report) -> Option<T> {
    let mut state = State::default();
    let mut value = None;
    while value.is_none() && state.dropped.len() < MAX_REPORTED && !state.is_dropped(root) {
        match Reader::new(root, &state).run(T::deserialize) {
            Ok(read) => value = Some(read),
            Err(error) => {
                let node = error.node.unwrap_or(root.id);
                if !error.is_secondary {
                    report.add(node, error.problem);
                }
                if !state.dropped.insert(node) {
                    break;
                }
            }
        }
    }
    for (node, problem) in state.skipped_keys.into_inner() {
        report.add(node, problem);
    }
    value
}

#[derive(Default)]
struct State {
    dropped: HashSet<NodeId>,
    skipped_keys: RefCell<BTreeMap<NodeId, Problem>>,
}

impl State {
    fn is_dropped(&self, node: &Node) -> bool {
        self.dropped.contains(&node.id)
    }

    fn skip_key(&self, key: &Node, problem: impl FnOnce() -> Problem) {
        self.skipped_keys.borrow_mut().entry(key.id).or_insert_with(problem);
    }
}

#[derive(Debug)]
struct Error {
    problem: Problem,
    node: Option<NodeId>,
    missing_key: Option<&'static str>,
    /// Set if the error follows from one that is already reported, so that it is not reported too.
    is_secondary: bool,
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self { problem, node: None, missing_key: None, is_secondary: false }
    }
}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Problem::error(message.to_string()).into()
    }

    fn missing_field(key: &'static str) -> Self {
        Self { missing_key: Some(key), ..Self::custom(format!("`{key}` is missing")) }
    }

    fn unknown_variant(found: &str, known: &'static [&'static str]) -> Self {
        let problem = Problem::error(format!("unknown value `{found}`"));
        problem.maybe_help(did_you_mean(found, known)).into()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problem.fmt(f)
    }
}

impl std::error::Error for Error {}

#[derive(Clone, Copy)]
struct Reader<'a> {
    node: &'a Node,
    state: &'a State,
    mode: Mode,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Value,
    /// A struct that may be written as the value of its first field alone.
    Shorthand,
    /// The value of one of the document's top-level keys.
    TopLevel,
    /// Yields the node's id, for `At`.
    Id,
}

impl<'a> Reader<'a> {
    fn new(node: &'a Node, state: &'a State) -> Self {
        Self { node, state, mode: Mode::Value }
    }

    fn child(self, node: &'a Node) -> Self {
        Self::new(node, self.state)
    }

    fn is_root(self) -> bool {
        self.node.id == NodeId::default()
    }

    /// Runs `step`, and attributes an error to this node unless it belongs to a node inside it.
    fn run<T>(self, step: impl FnOnce(Self) -> Result<T, Error>) -> Result<T, Error> {
        step(self).map_err(|error| Error { node: error.node.or(Some(self.node.id)), ..error })
    }

    /// The error for a value of the wrong type. It never quotes the value, which may be a secret
    /// pasted in the wrong place.
    fn mismatch(self, expected: &str) -> Error {
        let found = match self.node.kind {
            Kind::Null => "nothing",
            Kind::Scalar { .. } => "other text",
            Kind::List(_) => "a list",
            Kind::Map(_) => "keys and values",
        };
        de::Error::custom(format!("expected {expected}, found {found}"))
    }

    fn text(self, expected: &str) -> Result<&'a str, Error> {
        self.node.text().ok_or_else(|| self.mismatch(expected))
    }

    fn entries(self) -> Result<Vec<(Self, Self)>, Error> {
        let entries = match &self.node.kind {
            Kind::Map(entries) => entries.as_slice(),
            Kind::Null => &[],
            _ => return Err(self.mismatch("keys and values")),
        };
        let mut seen = HashSet::new();
        let kept = entries.iter().filter(|(key, value)| {
            let is_first = seen.insert(key.text());
            if !is_first {
                self.state.skip_key(key, || Problem::error("this key is written twice"));
            }
            is_first && !self.state.is_dropped(key) && !self.state.is_dropped(value)
        });
        let mode = if self.is_root() { Mode::TopLevel } else { Mode::Value };
        Ok(kept.map(|(key, value)| (self.child(key), Self { mode, ..self.child(value) })).collect())
    }

    fn is_known_key(self, known: &[&str], is_at_root: bool) -> bool {
        let name = self.node.text().unwrap_or_default();
        // Top-level `x-` keys are allowed, to hold YAML anchors. Deeper down, such a key is more
        // likely a misindented header.
        let is_for_anchors = is_at_root && name.starts_with("x-");
        if !known.contains(&name) && !is_for_anchors {
            self.state.skip_key(self.node, || {
                Problem::error(format!("unknown key `{name}`"))
                    .maybe_help(did_you_mean(name, known))
            });
        }
        known.contains(&name)
    }

    fn has_similar_key(self, missing: &str) -> bool {
        let Kind::Map(entries) = &self.node.kind else { return false };
        let mut keys = entries.iter().filter_map(|(key, _)| key.text());
        keys.any(|key| strsim::damerau_levenshtein(key, missing) <= 1)
    }
}

/// Hands a reader to serde's sequence and map helpers.
impl<'de> IntoDeserializer<'de, Error> for Reader<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Unlike serde's helpers, this attributes a failed conversion to the item that failed.
struct Items<I>(I);

impl<'de, 'a, I: Iterator<Item = Reader<'a>>> de::SeqAccess<'de> for Items<I> {
    type Error = Error;

    fn next_element_seed<S: de::DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.0.next().map(|item| item.run(|item| seed.deserialize(item))).transpose()
    }
}

/// The iterator yields keys and values alternately.
impl<'de, 'a, I: Iterator<Item = Reader<'a>>> de::MapAccess<'de> for Items<I> {
    type Error = Error;

    fn next_key_seed<S: de::DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<S: de::DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        de::SeqAccess::next_element_seed(self, seed)?
            .ok_or_else(|| de::Error::custom("a value is missing"))
    }
}

macro_rules! read_integers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            if self.mode == Mode::Id {
                return visitor.visit_u32(self.node.id.0);
            }
            let number = self.text("a whole number")?.parse();
            visitor.visit_i64(number.map_err(|_| self.mismatch("a whole number"))?)
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.node.kind {
            Kind::Null => visitor.visit_unit(),
            Kind::Scalar { text, typed: None } => visitor.visit_str(text),
            Kind::Scalar { typed: Some(value), .. } => {
                Value::clone(value).deserialize_any(visitor).map_err(de::Error::custom)
            }
            Kind::List(_) => self.deserialize_seq(visitor),
            Kind::Map(_) => self.deserialize_map(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.text("true or false")?.to_ascii_lowercase().as_str() {
            "true" => visitor.visit_bool(true),
            "false" => visitor.visit_bool(false),
            _ => Err(self.mismatch("true or false")),
        }
    }

    read_integers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_i64);

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_str(self.text("text")?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_str(visitor)
    }

    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_str(visitor)
    }

    /// `tenant:` with nothing after it is an unfinished line, not a way to say "no tenant".
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        let value = match name {
            AT => self,
            SHORTHAND => Self { mode: Mode::Shorthand, ..self },
            _ => return visitor.visit_newtype_struct(self),
        };
        visitor
            .visit_seq(SeqDeserializer::new([Self { mode: Mode::Id, ..self }, value].into_iter()))
    }

    /// A single value stands for a list of one.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let items = match &self.node.kind {
            Kind::List(items) => items.as_slice(),
            // Removing the last of a file's `keys` or `routes` leaves the key alone on its line.
            Kind::Null if self.mode == Mode::TopLevel => &[],
            Kind::Null => return Err(self.mismatch("a value or a list")),
            Kind::Scalar { .. } => std::slice::from_ref(self.node),
            Kind::Map(_) => return Err(self.mismatch("a list, each item starting with `-`")),
        };
        let kept = items.iter().filter(|item| !self.state.is_dropped(item));
        visitor.visit_seq(Items(kept.map(|item| self.child(item))))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_map(Items(self.entries()?.into_iter().flat_map(<[Self; 2]>::from)))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        if self.mode == Mode::Shorthand && !matches!(self.node.kind, Kind::Map(_)) {
            let first = fields.iter().take(1).map(|field| (*field, self.child(self.node)));
            return visitor.visit_map(MapDeserializer::new(first));
        }
        let mut entries = self.entries()?;
        entries.retain(|(key, _)| key.is_known_key(fields, self.is_root()));
        visitor.visit_map(Items(entries.into_iter().flat_map(<[Self; 2]>::from))).map_err(|error| {
            match error.missing_key.filter(|_| error.node.is_none()) {
                Some(key) => Error { is_secondary: self.has_similar_key(key), ..error },
                None => error,
            }
        })
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let text = self.text(&format!("one of {}", variants.join(", ")))?;
        let variant = variants.iter().find(|variant| variant.eq_ignore_ascii_case(text));
        visitor.visit_enum(variant.copied().unwrap_or(text).into_deserializer())
    }

    forward_to_deserialize_any! {
        i8 i16 i32 f32 f64 char bytes byte_buf unit unit_struct tuple tuple_struct ignored_any
    }
}
