//! One type for the values in a document and in a request's JSON.

use apollo_compiler::{Name, Node, ast};
use indexmap::IndexMap;

use super::invalid;
use crate::check::request::body::json::{self, JsonValue, Scalar};
use crate::common::refusal::Refusal;

pub type Object = IndexMap<String, Value>;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Text(String),
    Integer(i64),
    /// A valid value that servers do not all turn into the same id, such as a float.
    Unclear,
    Variable(Name),
    List(Vec<Self>),
    Object(Box<Object>),
}

impl Value {
    pub fn from_json(bytes: &[u8]) -> Result<Self, Refusal> {
        json::read(bytes).map_err(invalid)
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
                Self::scalar(digits.as_str().parse().map_or(Scalar::Other, Scalar::integer))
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

impl JsonValue for Value {
    fn scalar(value: Scalar) -> Self {
        match value {
            Scalar::Null => Self::Null,
            Scalar::Text(text) => Self::Text(text.to_owned()),
            Scalar::Integer(number) => Self::Integer(number),
            Scalar::Other => Self::Unclear,
        }
    }

    fn list(items: Vec<Self>) -> Self {
        Self::List(items)
    }

    fn object(members: Object) -> Self {
        Self::Object(Box::new(members))
    }
}
