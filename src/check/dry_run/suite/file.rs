//! The format of a file in a bundle's tests folder.

use std::collections::BTreeMap;
use std::net::IpAddr;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::check::identity::DescribedCaller;
use crate::common::input::yaml::{At, Shorthand};
use crate::common::input::{FormatVersion, Moment};

/// Requests, and the decisions that the bundle must make on them.
#[derive(Deserialize, JsonSchema)]
pub struct TestFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    /// When requests happen unless a case says otherwise. By default 2026-01-05T12:00:00Z, a Monday.
    pub(super) time: Option<Moment>,
    /// Callers by name, which is also their default subject.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, DescribedCaller>")]
    pub(super) callers: IndexMap<String, At<DescribedCaller>>,
    #[serde(default)]
    pub(super) cases: Vec<At<CaseSpec>>,
    /// Many callers against many requests.
    pub(super) matrix: Option<MatrixSpec>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct CaseSpec {
    pub name: Option<String>,
    /// A name from `callers`. Without one, the request has no credential.
    pub caller: Option<At<String>>,
    /// A method and a path or URL, such as `GET /tasks?page=2`.
    pub request: Option<At<String>>,
    /// A GraphQL document, posted to the bundle's endpoint unless `request` names one.
    pub graphql: Option<String>,
    /// An MCP call, such as `tool get_task`, posted to the bundle's endpoint unless `request` names
    /// one. Other kinds are `resource URI`, `prompt NAME` and `method NAME`.
    pub mcp: Option<At<String>>,
    /// With `mcp`: the arguments of the tool or prompt, or the method's parameters.
    pub arguments: Option<Value>,
    /// Ask for this directly, as cedargate's own API and AuthZEN do. `request` is then only its context.
    pub permission: Option<At<String>>,
    /// With `permission`: the tenant that the call names.
    pub tenant: Option<String>,
    /// With `permission`: the resource's id.
    pub id: Option<String>,
    /// With `permission`: the fields of `context` that the bundle declares.
    pub context: Option<At<serde_json::Map<String, Value>>>,
    /// The request's body. Text is sent as it is, and anything else as JSON.
    pub body: Option<At<Value>>,
    /// The message of a gRPC call, in protobuf's JSON form.
    pub message: Option<At<Value>>,
    /// The `context_extensions` of Envoy's route.
    #[serde(default)]
    pub extensions: BTreeMap<String, String>,
    pub variables: Option<Value>,
    pub operation_name: Option<String>,
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, String>")]
    pub headers: IndexMap<String, String>,
    pub time: Option<Moment>,
    #[schemars(with = "Option<String>")]
    pub client_address: Option<IpAddr>,
    /// The identity in the client's certificate.
    pub peer: Option<String>,
    pub expect: Shorthand<Expectation>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Expectation {
    /// An HTTP status, `allow` for 200, or `deny` for 401 or 403.
    pub status: Status,
    /// The reason as the decision log names it.
    pub reason: Option<String>,
    /// Policies that must be among the deciding ones.
    #[serde(default)]
    pub policy: Vec<At<String>>,
    /// Identity headers that the application must get. An empty value means that it must not.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, String>")]
    pub headers: IndexMap<At<String>, String>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct MatrixSpec {
    /// The columns: each a name from `callers`, a role, or `anonymous`.
    pub callers: Vec<At<String>>,
    /// The tenant of the callers that are given as a role.
    pub tenant: Option<String>,
    /// Sent with every request.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, String>")]
    pub headers: IndexMap<String, String>,
    /// The rows: a request, a GraphQL document or an MCP call, and its status for each caller.
    #[schemars(with = "BTreeMap<String, Vec<Status>>")]
    pub requests: IndexMap<At<String>, Vec<Status>>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub(super) enum Status {
    Exactly(u16),
    Denied,
}

impl TryFrom<String> for Status {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match (text.to_lowercase().as_str(), text.parse()) {
            ("allow", _) => Ok(Self::Exactly(200)),
            ("deny", _) => Ok(Self::Denied),
            (_, Ok(status @ (200 | 400 | 401 | 403 | 413))) => Ok(Self::Exactly(status)),
            _ => Err(format!("`{text}` is not one of allow, deny, 200, 400, 401, 403 and 413")),
        }
    }
}

impl From<Status> for Expectation {
    fn from(status: Status) -> Self {
        Self { status, reason: None, policy: Vec::new(), headers: IndexMap::new() }
    }
}
