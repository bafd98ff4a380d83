//! The types of declared attributes, and values checked against them.

use std::fmt;

use serde::Serialize;
use serde_json::Value;

#[derive(Clone, Debug, PartialEq)]
pub enum AttributeType {
    String,
    Long,
    Bool,
    /// Cedar's `datetime`, `duration`, `decimal` or `ipaddr`; these come from entity data only.
    Extension(&'static str),
    Entity(String),
    Set(Box<Self>),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum AttributeValue {
    String(String),
    Long(i64),
    Bool(bool),
    Entity { r#type: String, id: String },
    Set(Vec<Self>),
}

impl AttributeType {
    pub(super) const BUILT_IN: [&str; 7] =
        ["String", "Long", "Bool", "datetime", "duration", "decimal", "ipaddr"];

    pub(super) fn parse(text: &str, is_entity: impl Fn(&str) -> bool) -> Option<Self> {
        let single = |name: &str| match name {
            "String" => Some(Self::String),
            "Long" => Some(Self::Long),
            "Bool" => Some(Self::Bool),
            _ if is_entity(name) => Some(Self::Entity(name.to_owned())),
            _ => Self::BUILT_IN.into_iter().find(|known| *known == name).map(Self::Extension),
        };
        match text.strip_prefix("Set<").and_then(|rest| rest.strip_suffix('>')) {
            Some(element) => Some(Self::Set(Box::new(single(element.trim())?))),
            None => single(text),
        }
    }

    /// The type of the entity that it holds, alone or in a set.
    pub fn entity_type(&self) -> Option<&str> {
        match self {
            Self::Entity(name) => Some(name),
            Self::Set(element) => element.entity_type(),
            _ => None,
        }
    }

    /// Whether one piece of text from a request can hold such a value.
    pub fn fits_in_text(&self) -> bool {
        !matches!(self, Self::Extension(_) | Self::Set(_))
    }

    /// Accepts only the canonical spelling, since the application may read `+7` or `07` otherwise.
    pub fn read_text(&self, text: &str) -> Option<AttributeValue> {
        match self {
            Self::String => Some(AttributeValue::String(text.to_owned())),
            Self::Long => {
                text.parse().ok().filter(|n: &i64| n.to_string() == text).map(AttributeValue::Long)
            }
            Self::Bool => text.parse().ok().map(AttributeValue::Bool),
            Self::Entity(name) => {
                Some(AttributeValue::Entity { r#type: name.clone(), id: text.to_owned() })
            }
            Self::Extension(_) | Self::Set(_) => None,
        }
    }

    /// Reads a claim. Providers send numbers and booleans as text, and a list of one as its item.
    pub fn read_json(&self, value: &Value) -> Option<AttributeValue> {
        match (self, value) {
            (Self::Set(element), Value::Array(items)) => {
                let items = items.iter().map(|item| element.read_json(item));
                items.collect::<Option<_>>().map(AttributeValue::Set)
            }
            (Self::Set(element), _) => Some(AttributeValue::Set(vec![element.read_json(value)?])),
            (_, Value::String(text)) => self.read_text(text),
            (_, Value::Number(number)) if !number.is_f64() => self.read_text(&number.to_string()),
            (Self::Bool, Value::Bool(flag)) => Some(AttributeValue::Bool(*flag)),
            _ => None,
        }
    }
}

impl fmt::Display for AttributeType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::String => f.write_str("String"),
            Self::Long => f.write_str("Long"),
            Self::Bool => f.write_str("Bool"),
            Self::Extension(name) => f.write_str(name),
            Self::Entity(name) => f.write_str(name),
            Self::Set(element) => write!(f, "Set<{element}>"),
        }
    }
}
