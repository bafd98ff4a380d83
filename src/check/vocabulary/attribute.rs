//! The types of declared attributes, and values checked against them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde_json::{Value, json};

use super::extension;
use crate::common::text::look_alike;

/// A float has four exact decimal places only below this.
const MAX_EXACT_DECIMAL: f64 = 1e11;

#[derive(Clone, Debug, PartialEq)]
pub enum AttributeType {
    String,
    Long,
    Bool,
    /// Cedar's `datetime`, `duration`, `decimal` or `ipaddr`.
    Extension(&'static str),
    Entity(String),
    Set(Box<Self>),
    Record(Arc<BTreeMap<String, Field>>),
}

#[derive(Debug, PartialEq)]
pub struct Field {
    pub kind: AttributeType,
    pub is_required: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AttributeValue {
    String(String),
    Long(i64),
    Bool(bool),
    /// The name of its type, and the argument for that type's constructor.
    Extension(&'static str, String),
    Entity {
        r#type: String,
        id: String,
    },
    Set(Vec<Self>),
    Record(BTreeMap<String, Self>),
}

impl AttributeType {
    pub(super) const BUILT_IN: [&str; 7] =
        ["String", "Long", "Bool", "datetime", "duration", "decimal", "ipaddr"];

    pub(super) fn built_in(name: &str) -> Option<Self> {
        match name {
            "String" => Some(Self::String),
            "Long" => Some(Self::Long),
            "Bool" => Some(Self::Bool),
            _ => Self::BUILT_IN.into_iter().find(|known| *known == name).map(Self::Extension),
        }
    }

    /// This type, and every type inside it.
    fn nested(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let kind = pending.pop()?;
            match kind {
                Self::Set(element) => pending.push(element),
                Self::Record(fields) => pending.extend(fields.values().map(|field| &field.kind)),
                _ => {}
            }
            Some(kind)
        })
    }

    /// The types of the entities that it holds, at any depth.
    pub fn entity_types(&self) -> impl Iterator<Item = &str> {
        self.nested().filter_map(|kind| match kind {
            Self::Entity(name) => Some(name.as_str()),
            _ => None,
        })
    }

    pub fn holds(&self, type_name: &str) -> bool {
        self.entity_types().any(|held| held == type_name)
    }

    pub fn has_record(&self) -> bool {
        self.nested().any(|kind| matches!(kind, Self::Record(_)))
    }

    /// The fields of the records in it, at any depth.
    pub(super) fn fields(&self) -> impl Iterator<Item = (&str, &Self)> {
        let records = self.nested().filter_map(|kind| match kind {
            Self::Record(fields) => Some(fields),
            _ => None,
        });
        records.flat_map(|fields| fields.iter().map(|(name, field)| (name.as_str(), &field.kind)))
    }

    /// Some value of this type, as a request would write it. `name` serves as text or an id.
    pub fn example(&self, name: &str) -> Value {
        match self {
            Self::String | Self::Entity(_) => name.into(),
            Self::Long | Self::Extension("decimal") => 1.into(),
            Self::Bool => true.into(),
            Self::Extension("datetime") => "2026-01-05".into(),
            Self::Extension("duration") => "1h".into(),
            Self::Extension(_) => "192.0.2.1".into(),
            Self::Set(element) => json!([element.example(name)]),
            Self::Record(fields) => {
                let required = fields.iter().filter(|(_, field)| field.is_required);
                required.map(|(key, field)| (key.clone(), field.kind.example(name))).collect()
            }
        }
    }

    /// Only a decimal can come from a float.
    pub fn read_float(&self, number: f64) -> Option<AttributeValue> {
        let is_exact = *self == Self::Extension("decimal") && number.abs() < MAX_EXACT_DECIMAL;
        self.read_text(&number.to_string()).filter(|_| is_exact)
    }

    /// A number must be in its canonical spelling, since the application may read `+7` or `07`
    /// otherwise.
    pub fn read_text(&self, text: &str) -> Option<AttributeValue> {
        match self {
            Self::String => Some(AttributeValue::String(text.to_owned())),
            Self::Long => {
                text.parse().ok().filter(|n: &i64| n.to_string() == text).map(AttributeValue::Long)
            }
            Self::Bool => match text {
                "true" | "True" | "TRUE" | "1" => Some(AttributeValue::Bool(true)),
                "false" | "False" | "FALSE" | "0" => Some(AttributeValue::Bool(false)),
                _ => None,
            },
            Self::Entity(name) => {
                Some(AttributeValue::Entity { r#type: name.clone(), id: text.to_owned() })
            }
            Self::Extension(name) => {
                extension::to_cedar(name, text).map(|text| AttributeValue::Extension(name, text))
            }
            Self::Set(_) | Self::Record(_) => None,
        }
    }

    /// Reads a claim. Providers send numbers and booleans as text, and a list of one as its item.
    pub fn read_json(&self, value: &Value) -> Option<AttributeValue> {
        match (self, value) {
            (Self::Set(element), Value::Array(items)) => {
                let items = items.iter().map(|item| element.read_json(item));
                items.collect::<Option<_>>().map(AttributeValue::Set)
            }
            (Self::Set(_), Value::String(text)) if text.is_empty() => {
                Some(AttributeValue::Set(Vec::new()))
            }
            (Self::Set(element), _) => Some(AttributeValue::Set(vec![element.read_json(value)?])),
            (Self::Record(fields), Value::Object(members)) => read_record(fields, members),
            // As Cedar writes an entity.
            (Self::Entity(name), Value::Object(members)) => {
                let reference = members.get("__entity").unwrap_or(value);
                let id = reference.get("id")?.as_str()?;
                self.read_text(id).filter(|_| *reference == json!({"type": name, "id": id}))
            }
            (_, Value::String(text)) => self.read_text(text),
            // JWTs give times as seconds since 1970. One in milliseconds is out of range.
            (Self::Extension("datetime"), Value::Number(seconds)) => {
                let time = jiff::Timestamp::from_second(seconds.as_f64()? as i64).ok()?;
                self.read_text(&time.to_string())
            }
            (_, Value::Number(number)) if !number.is_f64() => self.read_text(&number.to_string()),
            (_, Value::Number(number)) => self.read_float(number.as_f64()?),
            (Self::Bool, Value::Bool(flag)) => Some(AttributeValue::Bool(*flag)),
            _ => None,
        }
    }
}

/// Members that the record does not declare are left out, as providers add their own. One that
/// looks like a field could be read as that field.
fn read_record(
    fields: &BTreeMap<String, Field>,
    members: &serde_json::Map<String, Value>,
) -> Option<AttributeValue> {
    let mut record = BTreeMap::new();
    for (name, field) in fields {
        if members.keys().any(|key| !fields.contains_key(key) && look_alike(key, name)) {
            return None;
        }
        match members.get(name).filter(|value| !value.is_null()) {
            Some(value) => drop(record.insert(name.clone(), field.kind.read_json(value)?)),
            None if field.is_required => return None,
            None => {}
        }
    }
    Some(AttributeValue::Record(record))
}

impl AttributeValue {
    /// The ids of the entities of this type that it holds, at any depth.
    pub fn ids_of(&self, type_name: &str) -> Vec<&str> {
        match self {
            Self::Entity { r#type, id } if r#type == type_name => vec![id],
            Self::Set(items) => items.iter().flat_map(|item| item.ids_of(type_name)).collect(),
            Self::Record(fields) => fields.values().flat_map(|v| v.ids_of(type_name)).collect(),
            _ => Vec::new(),
        }
    }

    pub fn into_text(self) -> Option<String> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    /// The form that [`AttributeType::read_json`] reads back.
    pub fn to_json(&self) -> Value {
        match self {
            Self::String(text) | Self::Extension(_, text) | Self::Entity { id: text, .. } => {
                json!(text)
            }
            Self::Long(number) => json!(number),
            Self::Bool(flag) => json!(flag),
            Self::Set(items) => items.iter().map(Self::to_json).collect(),
            Self::Record(fields) => {
                fields.iter().map(|(name, value)| (name.clone(), value.to_json())).collect()
            }
        }
    }

    /// Roughly the bytes that a copy takes.
    pub fn weight(&self) -> usize {
        match self {
            Self::String(text) | Self::Extension(_, text) | Self::Entity { id: text, .. } => {
                text.len()
            }
            Self::Long(_) | Self::Bool(_) => 8,
            Self::Set(items) => items.iter().map(|item| 8 + item.weight()).sum(),
            Self::Record(fields) => {
                fields.iter().map(|(name, v)| 8 + name.len() + v.weight()).sum()
            }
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
            Self::Record(fields) => {
                let fields = fields.iter().map(|(name, Field { kind, is_required })| {
                    let mark = if *is_required { "" } else { "?" };
                    format!("\"{}\"{mark}: {kind}", name.escape_debug())
                });
                write!(f, "{{{}}}", Vec::from_iter(fields).join(", "))
            }
        }
    }
}
