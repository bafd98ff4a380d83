//! One entry of `mcp` in api.yaml.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::mapping::Mode;
use crate::check::mapping::source::SourceSpec;
use crate::check::mapping::values::document::MAX_BODY_BYTES;
use crate::check::mapping::values::{BindingSpecs, IdSpec, ValueSpecs};
use crate::check::vocabulary::CredentialKind;
use crate::common::input::yaml::{At, Shorthand};

pub(super) type RuleSpecs = IndexMap<At<String>, At<Shorthand<McpRuleSpec>>>;

#[derive(Deserialize, JsonSchema)]
pub struct McpSpec {
    /// The endpoint's path, which may have `{name}` parameters.
    pub path: At<String>,
    /// Only for this host.
    pub host: Option<At<String>>,
    /// Waive a provider's `require_verified_email`.
    #[serde(default)]
    pub allow_unverified_email: bool,
    /// Have Envoy cut the response when the caller's credential expires.
    #[serde(default)]
    pub streaming: bool,
    /// The kinds of credential accepted. By default, all.
    pub credentials: Option<At<Vec<CredentialKind>>>,
    /// Instead of the configuration's `mode`.
    pub mode: Option<Mode>,
    /// Where the URL or a header names the tenant. It needs `session`.
    pub(super) tenant: Option<Shorthand<SourceSpec>>,
    /// Rules by the tool's name. A tool without one is denied.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<McpRuleSpec>>")]
    pub(super) tools: RuleSpecs,
    /// Rules by URI or URI template, such as `tasks://{org}/{id}`.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<McpRuleSpec>>")]
    pub(super) resources: RuleSpecs,
    /// Rules by the prompt's name.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<McpRuleSpec>>")]
    pub(super) prompts: RuleSpecs,
    /// Rules for other methods, such as `tasks/get`, or for one that `session` would cover.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<McpRuleSpec>>")]
    pub(super) methods: RuleSpecs,
    /// The permission for the handshake, listings and the like. By default they need only a credential.
    pub(super) session: Option<At<Vec<At<String>>>>,
    /// Saved answers to `tools/list` in this bundle, to check names and `Mcp-Param` headers against.
    #[serde(default)]
    pub(super) schema: Vec<At<String>>,
    /// A token's audience must be one of these. By default it must be the endpoint's URL.
    pub(super) audience: Option<At<Vec<String>>>,
    /// Where clients sign in. By default, the issuers whose tokens can have the audience.
    #[serde(default)]
    pub(super) authorization_servers: Vec<At<String>>,
    /// The scopes that a client should ask for when it first signs in.
    #[serde(default)]
    pub(super) scopes: Vec<At<String>>,
    /// The sites whose pages may call the endpoint, such as `https://app.example.com`.
    #[serde(default)]
    pub(super) origins: Vec<At<String>>,
    /// Send the error for a denied call with the status 200, for clients that end their session on any other.
    #[serde(default)]
    pub(super) deny_with_200: bool,
    #[serde(default)]
    pub(super) limits: McpLimitsSpec,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct McpRuleSpec {
    /// The permission needed. With several, all are needed.
    #[serde(default)]
    pub permission: Vec<At<String>>,
    /// Any caller with a valid credential may use it, and no policy is asked.
    #[serde(default)]
    pub authenticated: bool,
    /// What names the resource: `args.NAME` for a tool or prompt, `uri.NAME` for a resource, and
    /// `params.NAME` for a method. The values of several are joined by `/`.
    pub id: Option<Shorthand<IdSpec>>,
    /// What names the tenant.
    pub tenant: Option<Shorthand<SourceSpec>>,
    /// Resource attributes to take from the call.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<SourceSpec>>")]
    pub attributes: ValueSpecs,
    /// Declared fields of `context` to take from the call.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<SourceSpec>>")]
    pub context: ValueSpecs,
}

impl McpRuleSpec {
    pub fn binding_specs(&self) -> BindingSpecs<'_> {
        let Self { tenant, id, attributes, context, .. } = self;
        BindingSpecs {
            tenant: tenant.as_ref(),
            id: id.as_ref(),
            attributes,
            context,
            record_root: Some("args."),
        }
    }
}

#[derive(Default, Deserialize, JsonSchema)]
pub(super) struct McpLimitsSpec {
    /// A body must be smaller. By default 1048576.
    bytes: Option<NonZeroU32>,
    /// Messages in a batch. By default 50.
    batch: Option<NonZeroU32>,
    /// Permission checks that one request may cause. By default 1000.
    accesses: Option<NonZeroU32>,
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub bytes: usize,
    pub batch: usize,
    pub accesses: usize,
}

impl McpLimitsSpec {
    pub fn resolve(&self) -> Limits {
        let or = |limit: Option<NonZeroU32>, default| limit.map_or(default, |n| n.get() as usize);
        Limits {
            bytes: or(self.bytes, MAX_BODY_BYTES),
            batch: or(self.batch, 50),
            accesses: or(self.accesses, 1000),
        }
    }
}
