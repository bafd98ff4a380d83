//! The format of the key file.

use std::num::NonZeroU32;

use schemars::JsonSchema;
use serde::Deserialize;

use super::secret::Hash;
use crate::input::yaml::At;
use crate::input::{FormatVersion, Moment};

/// API keys, by the hashes of their secrets.
#[derive(Deserialize, JsonSchema)]
pub struct KeyFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    #[serde(default)]
    pub(super) keys: Vec<KeySpec>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct KeySpec {
    /// The middle of `apk_ID_SECRET`: letters, digits, `-` and `.`.
    pub id: At<String>,
    /// `sha256:` and the secret's SHA-256 in hex, or a bcrypt string.
    #[schemars(with = "String")]
    pub hash: Hash,
    pub tenant: Option<At<String>>,
    #[serde(default)]
    pub roles: Vec<At<String>>,
    #[serde(default)]
    pub permissions: Vec<At<String>>,
    /// For policies and headers, such as a project or an environment.
    #[serde(default)]
    pub attributes: serde_json::Map<String, serde_json::Value>,
    #[serde(default)]
    pub status: Status,
    pub expires_at: Option<Moment>,
    #[serde(default)]
    pub rate_limit: RateLimit,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(super) enum Status {
    #[default]
    Active,
    Revoked,
}

/// The most requests in any minute and in any hour.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
pub(super) struct RateLimit {
    pub per_minute: Option<NonZeroU32>,
    pub per_hour: Option<NonZeroU32>,
}
