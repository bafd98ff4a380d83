//! Maps a request to the accesses that it asks for.

mod ambiguity;
mod compare;
mod differences;
mod endpoint;
mod enforced;
mod exemption;
pub mod graphql;
mod index;
mod matched;
pub mod mcp;
mod outline;
mod pattern;
mod plain;
mod probe;
mod protected_resource;
mod query_condition;
mod route;
mod route_spec;
mod sample;
mod source;
mod suffixes;
mod table;
mod tenant_scope;
pub mod tree;
mod trie;
mod values;

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::check::vocabulary::{AttributeValue, Permission};
pub use compare::RouteChange;
pub use differences::Direction;
pub use endpoint::{CompileContext, DeclaredEndpoint, Endpoint, RuleSummary};
pub use exemption::Exemption;
pub use matched::Match;
pub use outline::Outline;
pub use protected_resource::{Address, METADATA_PATH, ProtectedResource, split_url};
pub use route::Route;
pub use route_spec::RouteSpec;
pub use sample::Sample;
pub use source::{Source, check_value};
pub use table::{RouteTable, TableSpec};
pub use tenant_scope::{Count, TenantScope, UnboundParameter};
pub use tree::Step;
pub use values::{Binding, Bindings, Purpose};

pub fn check_path_template(template: &str) -> Result<(), crate::common::input::Problem> {
    pattern::Pattern::path(template).map(drop)
}

pub fn check_query_conditions(query: &str) -> Result<(), crate::common::input::Problem> {
    query_condition::QueryCondition::parse_all(query).map(drop)
}

/// What a request asks to do.
#[derive(Debug, Default)]
pub struct Requirements {
    /// The tenant that the request names.
    pub tenant: Option<String>,
    /// The policies must allow all of these.
    pub accesses: Vec<Access>,
    /// False if the request asks only for what is public.
    pub needs_caller: bool,
    /// Set where the request also runs something that no policy is asked about.
    pub unchecked: Option<UncheckedField>,
    /// The MCP tools, resources, prompts and methods that it names, for the log and usage.
    pub operations: Vec<Arc<str>>,
}

/// A GraphQL root field or an MCP operation that is public or merely `authenticated`.
#[derive(Clone, Debug)]
pub struct UncheckedField {
    pub name: Arc<str>,
    pub is_mutation: bool,
}

impl Requirements {
    /// The requirements of a check that has no route. Without an access, any verified caller meets
    /// them.
    pub fn direct(access: Option<Access>, tenant: Option<String>) -> Self {
        Self { tenant, accesses: Vec::from_iter(access), needs_caller: true, ..Self::default() }
    }

    /// The field or operation to name in a refusal that is about the caller.
    pub fn first_field(&self) -> Option<Arc<str>> {
        self.accesses.first()?.field.clone()
    }
}

/// One permission on one resource.
#[derive(Clone, Debug)]
pub struct Access {
    pub permission: Arc<Permission>,
    pub object: Object,
    /// The GraphQL field or type, or the MCP operation, that asks for it.
    pub field: Option<Arc<str>>,
}

/// What a request says about the thing that it acts on.
#[derive(Clone, Debug, Default)]
pub struct Object {
    pub id: Option<String>,
    pub attributes: Vec<(String, AttributeValue)>,
    /// The declared fields of `context`.
    pub context: Vec<(String, AttributeValue)>,
    /// The values behind the three fields above that the log has nowhere else. No decision reads it.
    pub supplied: Vec<Supplied>,
}

#[derive(Clone, Debug)]
pub struct Supplied {
    /// As api.yaml writes it, such as `body.amount`.
    pub source: String,
    pub value: Option<AttributeValue>,
    /// Whether it stays out of the log unless the operator asks for it.
    pub is_private: bool,
}

impl Access {
    pub fn new(permission: Arc<Permission>, id: Option<String>) -> Self {
        Self { permission, object: Object { id, ..Object::default() }, field: None }
    }
}

/// Whether denials are carried out, or only logged.
#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    #[default]
    Enforce,
    /// What would be a 403 passes. A mapped route still needs a valid credential.
    Audit,
    /// Every request passes.
    AuditAll,
}

impl Mode {
    pub fn consequence(self) -> &'static str {
        match self {
            Self::Enforce => "denials are enforced",
            Self::Audit => "requests that are not permitted are logged and LET THROUGH",
            Self::AuditAll => "EVERY request is let through, even one with no credential",
        }
    }
}

#[cfg(test)]
mod tests;
