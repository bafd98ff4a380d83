//! One entry of `graphql` in api.yaml.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::mapping::Mode;
use crate::check::mapping::source::SourceSpec;
use crate::check::mapping::values::{BindingSpecs, IdSpec, ValueSpecs};
use crate::check::vocabulary::CredentialKind;
use crate::common::input::yaml::{At, Shorthand};

pub(super) type RuleSpecs = IndexMap<At<String>, At<Shorthand<RuleSpec>>>;

#[derive(Deserialize, JsonSchema)]
pub struct EndpointSpec {
    /// The endpoint's path, which may have `{name}` parameters.
    pub path: At<String>,
    /// Only for this host.
    pub host: Option<At<String>>,
    /// On a public request, still send the identity of a caller who has a valid credential.
    #[serde(default)]
    pub identify: bool,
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
    /// Where the HTTP request names its tenant.
    pub(super) tenant: Option<Shorthand<SourceSpec>>,
    /// The API's SDL files in this bundle. Needed to protect nested fields and types.
    #[serde(default)]
    pub(super) schema: Vec<At<String>>,
    /// Rules by `Type.field`. A root field without one is denied.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<RuleSpec>>")]
    pub(super) fields: RuleSpecs,
    /// Rules for whole types, wherever they appear.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<RuleSpec>>")]
    pub(super) types: RuleSpecs,
    /// Map root fields to permissions by their names.
    pub(super) auto: Option<At<Shorthand<AutoSpec>>>,
    /// Check Relay's `node` and `nodes` by the ids that they are given.
    pub(super) relay: Option<At<Shorthand<RelaySpec>>>,
    /// The rule for `__schema` and `__type`. By default `cedargate.graphql:introspect`.
    pub(super) introspection: Option<At<Shorthand<RuleSpec>>>,
    /// The permission to open a WebSocket, which then allows every operation.
    pub(super) websocket: Option<At<Shorthand<RuleSpec>>>,
    /// Documents that clients may name by id.
    pub(super) persisted: Option<PersistedSpec>,
    /// Ignore an unlisted `id` beside a `query`. Only for a server that never runs a document by id.
    #[serde(default)]
    pub(super) allow_id_beside_query: bool,
    #[serde(default)]
    pub(super) limits: LimitsSpec,
}

impl EndpointSpec {
    /// None unless automatic mapping is on.
    pub(super) fn auto(&self) -> Option<&At<Shorthand<AutoSpec>>> {
        self.auto.as_ref().filter(|auto| auto.enabled != Some(false))
    }
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct RuleSpec {
    /// The permission needed. With several, all are needed.
    #[serde(default)]
    pub permission: Vec<At<String>>,
    /// Anyone may select this root field.
    #[serde(default)]
    pub public: bool,
    /// Any caller with a valid credential may select it.
    #[serde(default)]
    pub authenticated: bool,
    /// The argument that names the resource, as `args.NAME` or `args.NAME.FIELD`. The values of
    /// several are joined by `/`.
    pub id: Option<Shorthand<IdSpec>>,
    /// The argument that names the tenant.
    pub tenant: Option<Shorthand<SourceSpec>>,
    /// Resource attributes to take from arguments.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<SourceSpec>>")]
    pub attributes: ValueSpecs,
    /// Declared fields of `context` to take from arguments.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<SourceSpec>>")]
    pub context: ValueSpecs,
}

impl RuleSpec {
    pub fn binding_specs(&self) -> BindingSpecs<'_> {
        let Self { tenant, id, attributes, context, .. } = self;
        BindingSpecs {
            tenant: tenant.as_ref(),
            id: id.as_ref(),
            attributes,
            context,
            record_root: None,
        }
    }
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct RelaySpec {
    /// The form of the API's ids.
    pub ids: IdForm,
    /// The permissions that `node` needs for each type, beside those under the endpoint's `types`.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<RuleSpec>>")]
    pub types: RuleSpecs,
    /// With global ids: arguments of the type `ID` that are not global, such as `args.orgId`.
    #[serde(default)]
    pub plain: Vec<At<String>>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum IdForm {
    /// An id names its type, as `Book:7` in base64. Policies see `7`.
    Global,
    /// The same, as Rails' `gid://app/Book/7` with or without base64.
    Gid,
    /// An id says nothing of its type, and policies see it as it is.
    Plain,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct AutoSpec {
    /// Whether to map automatically.
    pub enabled: Option<bool>,
    /// The action of plural queries. By default `list` or `index`.
    pub list: Option<At<String>>,
    /// The action of singular queries. By default `read`, `show` or `get`.
    pub read: Option<At<String>>,
    /// GraphQL names by resource, as `step` or `{singular: person, plural: people}`.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Shorthand<NameSpec>>")]
    pub names: IndexMap<At<String>, Shorthand<NameSpec>>,
    /// The argument that names the resource, where a field has it. By default `args.id`.
    pub id: Option<At<String>>,
    /// The argument that names the tenant, where a field has it.
    pub tenant: Option<At<String>>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct NameSpec {
    pub singular: String,
    pub plural: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct PersistedSpec {
    /// A JSON file in this bundle: Apollo's manifest, or a map from id to document.
    pub manifest: At<String>,
    /// Refuse every document that is not in the manifest.
    #[serde(default)]
    pub only: bool,
}

#[derive(Default, Deserialize, JsonSchema)]
pub(super) struct LimitsSpec {
    /// A body must be smaller. Keep it at or below Envoy's `max_request_bytes`. By default 65536.
    bytes: Option<NonZeroU32>,
    /// Levels of fields. By default 32.
    depth: Option<NonZeroU32>,
    /// Fields in one operation, with fragments expanded. By default 5000.
    fields: Option<NonZeroU32>,
    /// Aliases in one operation, with fragments expanded. By default 500.
    aliases: Option<NonZeroU32>,
    /// Operations in a batch. By default 50.
    batch: Option<NonZeroU32>,
    /// Permission checks that one request may cause. By default 1000.
    accesses: Option<NonZeroU32>,
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub bytes: usize,
    pub depth: usize,
    pub fields: usize,
    pub aliases: usize,
    pub batch: usize,
    pub accesses: usize,
}

impl LimitsSpec {
    pub fn resolve(&self) -> Limits {
        let or = |limit: Option<NonZeroU32>, default| limit.map_or(default, |n| n.get() as usize);
        Limits {
            bytes: or(self.bytes, 65536),
            depth: or(self.depth, 32),
            fields: or(self.fields, 5000),
            aliases: or(self.aliases, 500),
            batch: or(self.batch, 50),
            accesses: or(self.accesses, 1000),
        }
    }
}
