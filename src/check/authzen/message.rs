//! A question as it is sent. Each object keeps the members that it does not know.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::check::mapping::tree;
use crate::check::request::body::json;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;

pub type Members = Map<String, Value>;

/// One evaluation or search. In a batch, a missing part is taken from the batch's defaults.
#[derive(Deserialize, Serialize)]
pub struct Evaluation {
    pub(super) subject: Option<Entity>,
    pub(super) action: Option<Action>,
    pub(super) resource: Option<Entity>,
    pub(super) context: Option<Members>,
    #[serde(flatten)]
    pub(super) unknown: Members,
}

#[derive(Deserialize, Serialize)]
pub struct Entity {
    pub r#type: String,
    /// A search leaves out the id that it looks for.
    id: Option<Id>,
    properties: Option<Members>,
    #[serde(flatten)]
    pub unknown: Members,
}

#[derive(Deserialize, Serialize)]
pub struct Action {
    pub name: String,
    pub properties: Option<Members>,
    #[serde(flatten)]
    pub unknown: Members,
}

/// The standard wants text, but clients send a database's numbers as they are.
#[derive(Deserialize, Serialize)]
#[serde(try_from = "Value")]
struct Id(String);

impl TryFrom<Value> for Id {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value {
            Value::String(text) => Ok(Self(text)),
            Value::Number(number) if !number.is_f64() => Ok(Self(number.to_string())),
            _ => Err("an id is text or a whole number"),
        }
    }
}

impl Entity {
    pub fn id(&self) -> Option<&str> {
        self.id.as_ref().map(|id| id.0.as_str())
    }

    pub fn properties(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.properties.iter().flatten()
    }

    pub fn property_names(&self) -> impl Iterator<Item = &String> {
        self.properties().map(|(name, _)| name)
    }

    pub fn property(&self, name: &str) -> Option<&Value> {
        self.properties.as_ref()?.get(name)
    }
}

/// Refuses a repeated key, since only one of its values would count.
pub fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, String> {
    let body = if body.is_empty() { b"{}" } else { body };
    let parsed = serde_json::from_slice(body).map_err(|error| error.to_string())?;
    json::read::<tree::Value>(body).map(|_| parsed).map_err(str::to_owned)
}

pub fn invalid(detail: impl Into<String>) -> Refusal {
    Reason::BadParameter.because(detail.into())
}

/// A client's name, short enough to repeat in each answer of a batch.
pub fn shortened(name: &str) -> &str {
    excerpt(name, 64)
}
