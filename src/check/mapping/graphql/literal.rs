//! Reads the values in a document and in a request's JSON.

use apollo_compiler::{Name, Node, ast};

use super::invalid;
use crate::check::mapping::tree::{Object, Value};
use crate::check::request::body::json::{self, JsonValue, Scalar};
use crate::common::refusal::Refusal;

pub const NOT_PLAIN: Value = Value::Unclear("is not a plain string or whole number");

pub fn from_json(bytes: &[u8]) -> Result<Value, Refusal> {
    json::read(bytes).map_err(invalid)
}

/// `source` is the text that the literal was parsed from, where it came from a client.
pub fn from_literal(literal: &Node<ast::Value>, source: &str) -> Result<Value, Refusal> {
    let written = literal.location().and_then(|span| source.get(span.offset()..));
    Ok(match &**literal {
        ast::Value::Null => Value::Null,
        ast::Value::Variable(name) => Value::Variable(name.to_string()),
        ast::Value::Enum(name) => Value::Text(name.to_string()),
        // Servers differ in how they strip a block string's indentation.
        ast::Value::String(_) if written.is_some_and(|text| text.starts_with("\"\"\"")) => {
            NOT_PLAIN
        }
        ast::Value::String(text) => Value::Text(text.clone()),
        ast::Value::Int(digits) if digits.as_str() == "-0" => NOT_PLAIN,
        ast::Value::Int(digits) => {
            Value::scalar(digits.as_str().parse().map_or(Scalar::Huge, Scalar::integer))
        }
        ast::Value::Float(digits) => digits.as_str().parse().map_or(NOT_PLAIN, Value::Float),
        ast::Value::Boolean(flag) => Value::Bool(*flag),
        ast::Value::List(items) => {
            let items = items.iter().map(|item| from_literal(item, source));
            Value::List(items.collect::<Result<_, _>>()?)
        }
        ast::Value::Object(fields) => from_pairs(fields.iter().map(|(k, v)| (k, v)), source)?,
    })
}

/// A JavaScript server may take such a value's members for other variables or fields.
pub fn refuse_prototype(name: &Name) -> Result<(), Refusal> {
    if name == "__proto__" { Err(invalid("nothing can be named `__proto__`")) } else { Ok(()) }
}

/// An input object, or a field's arguments.
pub fn from_pairs<'a>(
    pairs: impl Iterator<Item = (&'a Name, &'a Node<ast::Value>)>,
    source: &str,
) -> Result<Value, Refusal> {
    let mut object = Object::new();
    for (name, literal) in pairs {
        refuse_prototype(name)?;
        if object.insert(name.to_string(), from_literal(literal, source)?).is_some() {
            return Err(invalid("an argument or input field is given twice"));
        }
    }
    Ok(Value::Object(Box::new(object)))
}
