//! Maps a request to the accesses that it asks for.

pub mod graphql;
mod needs;
mod pattern;
mod route;
mod source;
mod table;
mod trie;

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::vocabulary::{AttributeValue, Permission};
pub use route::{Route, RouteSpec};
pub use table::{Match, RouteTable};

/// What a request asks to do.
#[derive(Debug, Default)]
pub struct Demand {
    /// The tenant that the request names.
    pub tenant: Option<String>,
    /// All must be allowed.
    pub accesses: Vec<Access>,
    pub needs_caller: bool,
}

/// One permission on one resource.
#[derive(Clone, Debug)]
pub struct Access {
    pub permission: Arc<Permission>,
    pub id: Option<String>,
    pub attributes: Vec<(String, AttributeValue)>,
    /// The GraphQL field or type that asks for it.
    pub field: Option<Arc<str>>,
}

impl Access {
    pub fn new(permission: Arc<Permission>, id: Option<String>) -> Self {
        Self { permission, id, attributes: Vec::new(), field: None }
    }
}

/// A way for callers to authenticate.
#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub enum CredentialKind {
    #[default]
    Jwt,
    ApiKey,
}

impl CredentialKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Jwt => "jwt",
            Self::ApiKey => "api_key",
        }
    }
}

#[cfg(test)]
mod tests;
