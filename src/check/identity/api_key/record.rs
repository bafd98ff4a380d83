//! An API key as the store and the key file hold it.

use std::num::NonZeroU32;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::common::input::Moment;

/// A key's name, grants and limits, which its creator chooses.
#[serde_with::apply(
    Option => #[serde(default, skip_serializing_if = "Option::is_none")],
    Vec => #[serde(default, skip_serializing_if = "Vec::is_empty")],
)]
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct KeyTerms {
    pub name: Option<String>,
    pub tenant: Option<String>,
    pub roles: Vec<String>,
    pub permissions: Vec<String>,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub attributes: Map<String, Value>,
    pub expires_at: Option<Moment>,
    pub rate_limit: Option<RateLimit>,
}

#[serde_with::apply(Option => #[serde(default, skip_serializing_if = "Option::is_none")])]
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct KeyRecord {
    pub id: String,
    pub hash: String,
    /// Set only for an opaque key, whose hash covers the whole key. It holds how the key starts, or
    /// is empty if that is unknown.
    pub opaque_prefix: Option<String>,
    /// The secret that the last rotation replaced, which stays valid for a while.
    pub retiring: Option<Retiring>,
    pub status: Status,
    pub terms: KeyTerms,
    pub created_at: Option<Timestamp>,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Retiring {
    pub hash: String,
    pub opaque_prefix: Option<String>,
    pub until: Timestamp,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    #[default]
    Active,
    Revoked,
}

/// The most requests in any minute and in any hour.
#[serde_with::apply(Option => #[serde(default, skip_serializing_if = "Option::is_none")])]
#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(deny_unknown_fields)]
pub struct RateLimit {
    pub per_minute: Option<NonZeroU32>,
    pub per_hour: Option<NonZeroU32>,
}

impl KeyRecord {
    pub const STORE_PREFIX: &str = "key:";

    pub fn store_id(id: &str) -> String {
        format!("{}{id}", Self::STORE_PREFIX)
    }
}

/// Refuses nested values. Policies and headers cannot use them, and they could be too deep to parse
/// again.
pub fn check_attributes(attributes: &Map<String, Value>) -> Result<(), String> {
    let is_plain = |value: &Value| !value.is_array() && !value.is_object();
    let is_flat = |value: &Value| {
        value.as_array().map_or(is_plain(value), |items| items.iter().all(is_plain))
    };
    match attributes.iter().find(|(_, value)| !is_flat(value)) {
        Some((name, _)) => {
            Err(format!("the attribute `{name}` must be a plain value or a list of them"))
        }
        None => Ok(()),
    }
}

impl RateLimit {
    /// Each limit with its window's length in seconds.
    pub fn windows(self) -> Vec<(u32, u64)> {
        [(self.per_minute, 60), (self.per_hour, 3600)]
            .into_iter()
            .filter_map(|(limit, seconds)| Some((limit?.get(), seconds)))
            .collect()
    }
}
