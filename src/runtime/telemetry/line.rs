//! A decision as a line of JSON. No credential and no query string ever enters it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Check;
use crate::check::decision::Decision;
use crate::check::identity::{Caller, Membership};
use crate::check::mapping::{Access, Supplied};
use crate::check::request::{METHOD_OVERRIDE, RawRequest};
use crate::check::vocabulary::{AttributeValue, CredentialKind};
use crate::common::text::{excerpt, lossy};

pub const FORMAT_VERSION: u32 = 1;
const MAX_PATH_BYTES: usize = 2048;
/// Of ids and values. A small body can combine one long id with a thousand other values.
const MAX_ACCESS_BYTES: usize = 64 << 10;

/// The names of [`Line`]'s fields.
pub const FIELDS: [&str; 48] = [
    "version",
    "time",
    "outcome",
    "enforced",
    "status",
    "reason",
    "detail",
    "field",
    "request_id",
    "trace_id",
    "method",
    "host",
    "path",
    "client_address",
    "peer",
    "route",
    "operations",
    "parameters",
    "auth_method",
    "subject",
    "api_key_id",
    "issuer",
    "caller_tenant",
    "caller_tenants",
    "caller_pinned",
    "roles",
    "groups",
    "scopes",
    "permissions",
    "memberships",
    "acr",
    "amr",
    "auth_time",
    "azp",
    "act",
    "email_unverified",
    "email",
    "attributes",
    "withheld",
    "tenant",
    "tenant_named",
    "cross_tenant",
    "accesses",
    "policies",
    "revision",
    "duration_us",
    "sample_rate",
    "redacted",
];

type Text<'a> = Cow<'a, str>;

/// Written by the server and read by `replay`. A field without a value is left out.
#[serde_with::apply(
    Option => #[serde(default, skip_serializing_if = "Option::is_none")],
    Vec => #[serde(default, skip_serializing_if = "Vec::is_empty")],
    Names => #[serde(default, skip_serializing_if = "<[_]>::is_empty")],
    BTreeMap => #[serde(default, skip_serializing_if = "BTreeMap::is_empty")],
)]
#[derive(Default, Deserialize, Serialize)]
pub struct Line<'a> {
    pub version: u32,
    pub time: Timestamp,
    pub outcome: Text<'a>,
    pub enforced: Option<bool>,
    pub status: u16,
    pub reason: Text<'a>,
    pub detail: Option<Text<'a>>,
    pub field: Option<Text<'a>>,
    pub request_id: Option<Text<'a>>,
    pub trace_id: Option<Text<'a>>,
    pub method: Option<Text<'a>>,
    pub host: Option<Text<'a>>,
    pub path: Option<Text<'a>>,
    pub client_address: Option<IpAddr>,
    pub peer: Option<Text<'a>>,
    pub route: Option<Text<'a>>,
    pub operations: Vec<Text<'a>>,
    pub parameters: BTreeMap<Text<'a>, Option<Text<'a>>>,
    pub auth_method: Option<CredentialKind>,
    pub subject: Option<Text<'a>>,
    pub api_key_id: Option<Text<'a>>,
    pub issuer: Option<Text<'a>>,
    pub caller_tenant: Option<Text<'a>>,
    /// Set where the credential names several. `memberships` then starts with one entry for each.
    pub caller_tenants: Names<'a>,
    /// Set where the provider is pinned to the caller's tenant.
    pub caller_pinned: Option<bool>,
    pub roles: Names<'a>,
    pub groups: Names<'a>,
    pub scopes: Names<'a>,
    pub permissions: Names<'a>,
    pub memberships: Vec<Membership>,
    pub acr: Option<Text<'a>>,
    pub amr: Names<'a>,
    pub auth_time: Option<Timestamp>,
    pub azp: Option<Text<'a>>,
    pub act: Option<Text<'a>>,
    pub email_unverified: Option<bool>,
    pub email: Option<Text<'a>>,
    pub attributes: Option<Cow<'a, Map<String, Value>>>,
    /// What the request or caller had that this line does not show.
    pub withheld: Vec<Text<'a>>,
    pub tenant: Option<Text<'a>>,
    /// Set where the tenant is not the caller's by default, but one that the request named.
    pub tenant_named: Option<bool>,
    /// Set on an allow in a tenant that the caller does not belong to.
    pub cross_tenant: Option<bool>,
    pub accesses: Vec<LoggedAccess<'a>>,
    pub policies: Vec<Text<'a>>,
    pub revision: Option<Text<'a>>,
    #[serde(default)]
    pub duration_us: u64,
    /// The share of such decisions that are logged.
    pub sample_rate: Option<f64>,
    /// Set where fields are left out or masked.
    pub redacted: Option<bool>,
}

type Names<'a> = Cow<'a, [String]>;

#[serde_with::apply(Option => #[serde(default, skip_serializing_if = "Option::is_none")])]
#[derive(Deserialize, Serialize, PartialEq)]
pub struct LoggedAccess<'a> {
    pub permission: Text<'a>,
    pub id: Option<Text<'a>>,
    pub field: Option<Text<'a>>,
    /// What was read from the body, from arguments or for `context`, by its source.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub values: BTreeMap<Text<'a>, Value>,
}

impl<'a> LoggedAccess<'a> {
    fn of(access: &'a Access, with_personal_data: bool) -> Self {
        // An endpoint's id needs no source, since `field` names the rule.
        let shown = access.object.supplied.iter().filter(|one| match one.is_private {
            true => with_personal_data,
            false => access.field.is_none(),
        });
        let json = |one: &Supplied| one.value.as_ref().map_or(Value::Null, AttributeValue::to_json);
        let mut values = BTreeMap::new();
        values.extend(shown.map(|one| (one.source.as_str().into(), json(one))));
        Self {
            permission: access.permission.name.as_str().into(),
            id: access.object.id.as_deref().map(Cow::from),
            field: access.field.as_deref().map(Cow::from),
            values,
        }
    }
}

/// One for each tenant of a credential that names several, and then the caller's own.
fn memberships_of(caller: &Caller) -> Vec<Membership> {
    if caller.tenants.is_empty() {
        return caller.memberships.clone();
    }
    let shared_roles = if caller.has_tenant_memberships() { &[][..] } else { &caller.roles };
    let listed = caller.tenants.iter().map(|tenant| Membership {
        tenant: Some(tenant.clone()),
        resource: None,
        roles: shared_roles.to_vec(),
    });
    listed.chain(caller.memberships.iter().cloned()).collect()
}

impl<'a> Line<'a> {
    pub(super) fn of(check: &'a Check, with_personal_data: bool) -> Self {
        let mut line = Self::of_decision(check.decision, with_personal_data);
        line.duration_us = check.took_us();
        line.trace_id = check.trace_id().map(Cow::from);
        match check.request {
            Some(request) => line.add_request(request),
            None => line.time = Timestamp::now(),
        }
        line
    }

    /// Leaves out what would tell one tenant's admin about another tenant.
    pub(super) fn restrict_to_tenant(&mut self, tenant: &str) {
        // Entity data can make the request act in the resource's tenant, which the caller never named
        // and must not learn.
        let acts_in_other_tenant = self.tenant.as_deref().is_some_and(|acting| acting != tenant);
        if acts_in_other_tenant && self.tenant_named.is_none() {
            self.tenant = None;
            self.policies.clear();
        }
        if ["policy_error", "resource_mismatch", "missing_data"].contains(&&*self.reason) {
            self.detail = None;
        }
        self.memberships.retain(|membership| membership.tenant.as_deref() == Some(tenant));
        self.caller_tenants.to_mut().retain(|listed| listed == tenant);
        if self.caller_tenant.as_deref() != Some(tenant) {
            (self.caller_tenant, self.api_key_id, self.attributes) = (None, None, None);
            (self.roles, self.groups, self.permissions, self.scopes) = Default::default();
            (self.issuer, self.peer, self.withheld, self.caller_pinned) = Default::default();
            (self.acr, self.amr, self.auth_time, self.azp, self.act) = Default::default();
        }
    }

    fn of_decision(decision: &'a Decision, with_personal_data: bool) -> Self {
        let (record, refusal) = (&decision.record, decision.refusal());
        let text = |text: &'a Option<String>| text.as_deref().map(Cow::from);
        let mut line = Self {
            version: FORMAT_VERSION,
            outcome: if refusal.is_none() { "allow" } else { "deny" }.into(),
            enforced: (refusal.is_some() && decision.outcome.is_ok()).then_some(false),
            status: decision.status(),
            reason: decision.reason().into(),
            detail: refusal.map(|refusal| excerpt(&refusal.detail, 1024).into()),
            field: refusal.and_then(|refusal| refusal.field.as_deref()).map(Cow::from),
            client_address: record.client_address,
            route: record.route.map(|route| route.name.as_str().into()),
            operations: record.operations.iter().map(|name| Cow::from(&**name)).collect(),
            tenant: text(&record.tenant),
            tenant_named: record.is_tenant_named.then_some(true),
            cross_tenant: decision.crosses_tenants().then_some(true),
            policies: record.deciding_policies().into_iter().map(Cow::from).collect(),
            revision: record.revision.map(Cow::from),
            ..Self::default()
        };
        for (name, value) in &record.parameters {
            line.parameters.insert(name.into(), text(value));
        }
        if let Some(method) = &record.method_override {
            line.parameters.insert(format!("header.{METHOD_OVERRIDE}").into(), Some(method.into()));
        }
        line.add_accesses(&record.accesses, with_personal_data);
        if !with_personal_data {
            line.withhold_private_values(&record.accesses);
        }
        let Some(caller) = record.caller.as_deref() else { return line };
        line.auth_method = Some(caller.method);
        line.subject = caller.user_id().map(Cow::from);
        line.api_key_id = caller.api_key_id().map(Cow::from);
        line.issuer = text(&caller.issuer);
        line.caller_tenant = text(&caller.tenant);
        line.roles = caller.roles.as_slice().into();
        line.groups = caller.groups.as_slice().into();
        line.scopes = caller.scopes.as_slice().into();
        line.permissions = caller.permissions.as_slice().into();
        line.caller_pinned = caller.is_pinned.then_some(true);
        line.caller_tenants = caller.tenants.as_slice().into();
        line.memberships = memberships_of(caller);
        line.acr = text(&caller.login.acr);
        line.amr = caller.login.amr.as_slice().into();
        line.auth_time = caller.login.auth_time;
        line.azp = text(&caller.delegation.azp);
        line.act = text(&caller.delegation.act);
        line.email_unverified = caller.lacks_verified_email.then_some(true);
        if with_personal_data {
            line.email = text(&caller.email);
            line.attributes =
                (!caller.attributes.is_empty()).then_some(Cow::Borrowed(&caller.attributes));
        } else {
            line.withheld.extend(caller.email.as_ref().map(|_| "email".into()));
            line.withheld.extend(caller.attributes.keys().map(Cow::from));
        }
        line
    }

    fn add_accesses(&mut self, accesses: &'a [Access], with_personal_data: bool) {
        let mut bytes = 0;
        for access in accesses {
            let logged = LoggedAccess::of(access, with_personal_data);
            // Accesses that differ only in withheld values look the same.
            if self.accesses.last() == Some(&logged) {
                continue;
            }
            let values = access.object.supplied.iter().filter_map(|one| one.value.as_ref());
            bytes += logged.id.as_ref().map_or(0, |id| id.len())
                + values.map(AttributeValue::weight).sum::<usize>();
            if bytes > MAX_ACCESS_BYTES {
                return self.withheld.push("accesses".into());
            }
            self.accesses.push(logged);
        }
    }

    fn withhold_private_values(&mut self, accesses: &'a [Access]) {
        let supplied = accesses.iter().flat_map(|access| &access.object.supplied);
        for Supplied { source, .. } in supplied.filter(|one| one.is_private) {
            if !self.withheld.iter().any(|known| known == source) {
                self.withheld.push(source.into());
            }
        }
        // Cedar's errors quote the values that a policy failed on.
        let has_context = accesses.iter().any(|access| !access.object.context.is_empty());
        let may_quote_values = ["policy_error", "missing_data"].contains(&&*self.reason);
        if may_quote_values && (has_context || !self.withheld.is_empty()) {
            self.detail = Some("it failed on values that are withheld".into());
        }
    }

    fn add_request(&mut self, request: &'a RawRequest) {
        let truncated =
            |bytes: &'a [u8], max_bytes: usize| lossy(bytes.get(..max_bytes).unwrap_or(bytes));
        // What follows `;` or `#` can be a session id or a token, as a query can.
        let end = memchr::memchr3(b'?', b';', b'#', request.target);
        let path = end.and_then(|end| request.target.get(..end)).unwrap_or(request.target);
        if path.len().min(MAX_PATH_BYTES) < request.path_and_query().0.len() {
            self.withheld.push("path".into());
        }
        self.time = request.time;
        self.request_id = request.headers.first("x-request-id").map(|id| truncated(id, 128));
        self.method = Some(excerpt(request.method, 32).into());
        // A malformed host may start with `user:password@`.
        let start = memchr::memrchr(b'@', request.host.as_bytes()).map_or(0, |at| at + 1);
        self.host = request.host.get(start..).map(|host| excerpt(host, 260).into());
        self.path = Some(truncated(path, MAX_PATH_BYTES));
        self.peer = request.peer.map(|peer| excerpt(peer, 1024).into());
    }
}
