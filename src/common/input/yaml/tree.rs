//! A YAML document as a tree that keeps each scalar's spelling, so `007` and `1e3` stay ids.

use std::cell::Cell;
use std::collections::HashSet;
use std::fmt;
use std::ops::Range;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, de::IgnoredAny};
use serde_yaml::Value;

use crate::common::input::{Problem, SourceFile};

const FIRST_DEPTH_THRESHOLD: usize = 1000;

/// A node's position in document order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub(super) u32);

pub(super) struct Node {
    pub id: NodeId,
    pub kind: Kind,
}

pub(super) enum Kind {
    Null,
    /// `typed` is set where YAML reads the text as a number or a boolean.
    Scalar {
        text: String,
        typed: Option<Box<Value>>,
    },
    List(Vec<Node>),
    Map(Vec<(Node, Node)>),
}

impl Node {
    pub fn text(&self) -> Option<&str> {
        match &self.kind {
            Kind::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }
}

pub(super) fn parse(file: &SourceFile) -> Result<Node, Problem> {
    check_depth(&file.text).map_err(|error| syntax_problem(file, &error))?;
    super::aliases::check_expansion(&file.text).map_err(|error| syntax_problem(file, &error))?;
    let shape: Value = serde_yaml::from_str(&file.text).map_err(|e| syntax_problem(file, &e))?;
    if shape.is_null() {
        return Err(Problem::error("the file is empty").in_file(&file.name));
    }
    walk(file, &shape, None).map_err(|error| syntax_problem(file, &error))
}

/// Refuses deep nesting early. serde_yaml's scanner takes quadratic time over nested brackets, and
/// reads them all before its depth limit applies. So where many brackets are open, the text up to
/// that point is parsed first.
fn check_depth(text: &str) -> serde_yaml::Result<()> {
    let (mut depth, mut threshold) = (0_usize, FIRST_DEPTH_THRESHOLD);
    for (end, bracket) in text.match_indices(['[', '{', ']', '}']) {
        depth = if matches!(bracket, "[" | "{") { depth + 1 } else { depth.saturating_sub(1) };
        if depth > threshold {
            // The brackets may be in a comment or a string, with real nesting still to come. So the
            // scan goes on, with a higher threshold.
            threshold *= 2;
            match serde_yaml::from_str::<Value>(text.get(..end).unwrap_or_default()) {
                Err(error) if error.to_string().starts_with("recursion limit") => {
                    return Err(error);
                }
                _ => {}
            }
        }
    }
    Ok(())
}

/// Finds the span of each node. serde_yaml gives a position only in an error, so this parses the
/// file once for each node, and fails there on purpose.
pub(super) fn locate(file: &SourceFile, nodes: &[NodeId]) -> Vec<Option<Range<usize>>> {
    if nodes.is_empty() {
        return Vec::new();
    }
    let shape: Value = serde_yaml::from_str(&file.text).unwrap_or_default();
    let find = |node: &NodeId| span_of(file, &walk(file, &shape, Some(*node)).err()?);
    nodes.iter().map(find).collect()
}

fn walk(file: &SourceFile, shape: &Value, fail_at: Option<NodeId>) -> serde_yaml::Result<Node> {
    let walker = Walker { shape, next_id: &Cell::new(0), fail_at };
    walker.deserialize(serde_yaml::Deserializer::from_str(&file.text))
}

fn span_of(file: &SourceFile, error: &serde_yaml::Error) -> Option<Range<usize>> {
    let location = error.location()?;
    let start = file.offset(location.line(), location.column());
    let line = file.text.get(start..)?.lines().next().unwrap_or_default();
    let ends = [", ", ": ", " #"].iter().filter_map(|end| line.find(end));
    let word = line.get(..ends.min().unwrap_or(line.len()))?;
    Some(start..start + word.trim_end_matches([' ', '}', ']']).len())
}

fn syntax_problem(file: &SourceFile, error: &serde_yaml::Error) -> Problem {
    let problem = Problem::error(format!("invalid YAML: {error}"));
    let Some(span) = span_of(file, error) else { return problem.in_file(&file.name) };
    let line = file.text.lines().nth(file.position(span.start).0 - 1).unwrap_or_default();
    let help = if line.contains('\t') {
        Some("indent with spaces, not tabs")
    } else if line.contains(['\u{A0}', '“', '”', '‘', '’']) || file.text.contains(":\u{A0}")
    {
        Some("there is a non-breaking space or a curly quote on or before this line; retype it")
    } else if line.contains("/{") || line.contains("${") || line.contains('*') {
        Some("put a value in quotes if it starts with `*`, or has braces and stands inside { }")
    } else {
        None
    };
    problem.at(file, span).maybe_help(help.map(str::to_owned))
}

/// Builds the tree in a second pass over the document. `shape` is the result of the first pass, and
/// tells which nodes are scalars, so that their text can be read as it is written.
#[derive(Clone, Copy)]
struct Walker<'a> {
    shape: &'a Value,
    next_id: &'a Cell<u32>,
    fail_at: Option<NodeId>,
}

impl<'de> DeserializeSeed<'de> for Walker<'_> {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        let id = NodeId(self.next_id.replace(self.next_id.get().saturating_add(1)));
        let kind = match self.shape {
            _ if self.fail_at == Some(id) => deserializer.deserialize_any(FailingVisitor)?,
            Value::Tagged(_) => deserializer.deserialize_any(FailingVisitor)?,
            Value::Null => IgnoredAny::deserialize(deserializer).map(|_| Kind::Null)?,
            Value::Sequence(_) => deserializer.deserialize_seq(self)?,
            Value::Mapping(_) => deserializer.deserialize_map(self)?,
            scalar => Kind::Scalar {
                text: String::deserialize(deserializer)?,
                typed: (!scalar.is_string()).then(|| Box::new(scalar.clone())),
            },
        };
        Ok(Node { id, kind })
    }
}

impl<'de> Visitor<'de> for Walker<'_> {
    type Value = Kind;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list or a map")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Kind, A::Error> {
        let mut nodes = Vec::new();
        for shape in self.shape.as_sequence().into_iter().flatten() {
            nodes.extend(items.next_element_seed(Walker { shape, ..self })?);
        }
        Ok(Kind::List(nodes))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Kind, A::Error> {
        let (mut entries, mut merged) = (Vec::new(), Vec::new());
        for (key, value) in self.shape.as_mapping().into_iter().flatten() {
            let seeds = (Walker { shape: key, ..self }, Walker { shape: value, ..self });
            match map.next_entry_seed(seeds.0, seeds.1)? {
                Some((key, value)) if key.text() == Some("<<") => match value.kind {
                    Kind::List(sources) => merged.extend(sources),
                    _ => merged.push(value),
                },
                entry => entries.extend(entry),
            }
        }
        for source in merged {
            let Kind::Map(inherited) = source.kind else {
                return Err(de::Error::custom("`<<` merges only maps"));
            };
            let present_keys: HashSet<_> =
                entries.iter().map(|(k, _)| k.text().map(str::to_owned)).collect();
            let is_new =
                |(key, _): &(Node, Node)| !present_keys.contains(&key.text().map(str::to_owned));
            entries.extend(inherited.into_iter().filter(is_new));
        }
        Ok(Kind::Map(entries))
    }
}

/// A visitor that accepts no value, and so causes an error at the current position.
struct FailingVisitor;

impl Visitor<'_> for FailingVisitor {
    type Value = Kind;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value without a `!` tag")
    }
}
