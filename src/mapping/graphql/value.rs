//! One type for the values in a document and in a request's JSON.

use std::fmt;

use apollo_compiler::{Name, Node, ast};
use indexmap::IndexMap;
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::invalid;
use crate::refusal::Refusal;

/// JavaScript rounds integers beyond this, so it would look up another id.
const MAX_EXACT_INTEGER: u64 = (1 << 53) - 1;

pub type Object = IndexMap<String, Value>;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Text(String),
    Integer(i64),
    /// Valid, but not something that every server turns into the same id: a float, for one.
    Unclear,
    Variable(Name),
    List(Vec<Self>),
    Object(Box<Object>),
}

impl Value {
    /// Refuses repeated keys, of which servers variously keep the first or the last.
    pub fn from_json(json: &[u8]) -> Result<Self, Refusal> {
        serde_json::from_slice(json).map_err(|error| match error.classify() {
            serde_json::error::Category::Data => {
                invalid("the JSON repeats a key or has `__proto__`")
            }
            _ => invalid("the JSON is malformed"),
        })
    }

    /// `source` is the text that the literal was parsed from, where it came from a client.
    pub fn from_literal(literal: &Node<ast::Value>, source: &str) -> Result<Self, Refusal> {
        let written = literal.location().and_then(|span| source.get(span.offset()..));
        Ok(match &**literal {
            ast::Value::Null => Self::Null,
            ast::Value::Variable(name) => Self::Variable(name.clone()),
            ast::Value::Enum(name) => Self::Text(name.to_string()),
            // Servers differ in how they strip a block string's indentation.
            ast::Value::String(_) if written.is_some_and(|text| text.starts_with("\"\"\"")) => {
                Self::Unclear
            }
            ast::Value::String(text) => Self::Text(text.clone()),
            ast::Value::Int(digits) if digits.as_str() != "-0" => {
                digits.as_str().parse().map_or(Self::Unclear, Self::integer)
            }
            ast::Value::Int(_) | ast::Value::Float(_) | ast::Value::Boolean(_) => Self::Unclear,
            ast::Value::List(items) => {
                let items = items.iter().map(|item| Self::from_literal(item, source));
                Self::List(items.collect::<Result<_, _>>()?)
            }
            ast::Value::Object(fields) => {
                Self::from_pairs(fields.iter().map(|(k, v)| (k, v)), source)?
            }
        })
    }

    /// An input object, or a field's arguments.
    pub fn from_pairs<'a>(
        pairs: impl Iterator<Item = (&'a Name, &'a Node<ast::Value>)>,
        source: &str,
    ) -> Result<Self, Refusal> {
        let mut object = Object::new();
        for (name, literal) in pairs {
            if object.insert(name.to_string(), Self::from_literal(literal, source)?).is_some() {
                return Err(invalid("an argument or input field is given twice"));
            }
        }
        Ok(Self::Object(Box::new(object)))
    }

    fn integer(number: i64) -> Self {
        if number.unsigned_abs() <= MAX_EXACT_INTEGER {
            Self::Integer(number)
        } else {
            Self::Unclear
        }
    }

    /// Roughly the memory that this takes, for bounding caches.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Text(text) => text.len() + 16,
                Self::Variable(name) => name.len() + 32,
                Self::List(items) => items.iter().map(Self::weight).sum(),
                Self::Object(fields) => {
                    200 + fields.iter().map(|(k, v)| k.len() + 64 + v.weight()).sum::<usize>()
                }
                Self::Null | Self::Integer(_) | Self::Unclear => 0,
            }
    }
}

/// Whether some server would take the names for one: Go ignores case, even that of `ſ` and the
/// Kelvin sign, and Ruby and Python servers convert between `orgId` and `org_id`.
pub fn look_alike(a: &str, b: &str) -> bool {
    fn fold(name: &str) -> impl Iterator<Item = char> {
        let letters = name.chars().filter(|c| c.is_alphanumeric());
        letters.flat_map(char::to_uppercase).flat_map(char::to_lowercase)
    }
    fold(a).eq(fold(b))
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Json)
    }
}

struct Json;

impl<'de> Visitor<'de> for Json {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Value, E> {
        Ok(Value::Unclear)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Value, E> {
        Ok(Value::Unclear)
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::integer(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(number.try_into().map_or(Value::Unclear, Value::integer))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Text(text.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut object = Object::new();
        while let Some((key, value)) = entries.next_entry::<String, Value>()? {
            // JavaScript that copies such an object would inherit values that we never saw.
            if key == "__proto__" || object.insert(key, value).is_some() {
                return Err(A::Error::custom("ambiguous key"));
            }
        }
        Ok(Value::Object(Box::new(object)))
    }
}
