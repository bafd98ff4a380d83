//! The caller of a request, as its verified credential describes it.

mod audience;
mod cache;
mod delegation;
mod described;
pub(super) mod grants;
mod login;
mod verified;

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::binding::Binding;
use super::claims::{AmbiguousValue, DenialTriggers, NameKind};
use crate::check::vocabulary::{CredentialKind, Permission, Spelling, Vocabulary};
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::Refusal;
pub use audience::Audience;
pub use cache::CallerCache;
pub use delegation::Delegation;
pub use described::DescribedCaller;
use grants::{GrantRules, ScopeUse};
pub use login::Login;
pub use verified::VerifiedCaller;

/// Bounds the search for a hidden group, which each check repeats. It is enough for some hundreds of
/// LDAP names.
const MAX_SEARCHED_SEPARATORS: usize = 2000;

/// A user, an API key or a workload. It may have roles and permissions that the bundle does not
/// declare.
#[derive(Clone, Debug, Default)]
pub struct Caller {
    pub method: CredentialKind,
    /// A user's subject, a key's id or a workload's SPIFFE id.
    pub id: String,
    pub issuer: Option<String>,
    pub email: Option<String>,
    /// Set if the provider requires a verified e-mail address, and this caller has none.
    pub lacks_verified_email: bool,
    /// The credential's own tenant, if it names exactly one.
    pub tenant: Option<String>,
    /// The credential's own tenants, if it names several.
    pub tenants: Vec<String>,
    pub roles: Vec<String>,
    pub groups: Vec<String>,
    pub scopes: Vec<String>,
    pub permissions: Vec<String>,
    pub memberships: Vec<Membership>,
    pub attributes: Map<String, Value>,
    /// A token's `jti` and `iat`, by which it can be revoked.
    pub token_id: Option<String>,
    pub issued_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    pub login: Login,
    pub delegation: Delegation,
    pub audience: Audience,
    /// What the sender of a token must prove that it holds.
    pub binding: Option<Box<Binding>>,
    /// When the API key, or the secret that was presented for it, expires. Its access tokens expire
    /// sooner.
    pub key_expires_at: Option<Timestamp>,
    /// Claim values that may hide more groups or roles than were read.
    pub ambiguous_values: Vec<AmbiguousValue>,
    /// The rules for translating the provider's roles and permissions into a bundle's vocabulary.
    /// `None` after the translation, or if there is no provider.
    pub grant_rules: Option<Arc<GrantRules>>,
    /// Whether its provider is restricted to one tenant. If so, no membership lets the caller act
    /// in another.
    pub is_pinned: bool,
    /// Cross-tenant roles that its provider may not assert. The provider must not obtain them by
    /// choosing the subject of someone who has them either.
    pub barred_roles: Vec<String>,
}

/// Roles that hold in one tenant, on one resource such as a project, or on one resource in one tenant.
#[serde_with::apply(Option => #[serde(default, skip_serializing_if = "Option::is_none")])]
#[derive(Clone, Debug, Default, Deserialize, Serialize, PartialEq, schemars::JsonSchema)]
pub struct Membership {
    pub tenant: Option<String>,
    pub resource: Option<String>,
    #[serde(default)]
    pub roles: Vec<String>,
}

impl Membership {
    /// The tenant that this makes the caller a member of. A role on a single resource does not make
    /// it one.
    pub fn tenant_joined(&self) -> Option<&str> {
        self.tenant.as_deref().filter(|_| self.resource.is_none())
    }

    pub fn joins(&self, tenant: Option<&str>) -> bool {
        tenant.is_some() && self.tenant_joined() == tenant
    }
}

impl Caller {
    /// The tenants that the credential names directly, as opposed to those of its memberships.
    pub fn own_tenants(&self) -> &[String] {
        if self.tenants.is_empty() { self.tenant.as_slice() } else { &self.tenants }
    }

    pub fn is_own_tenant(&self, tenant: &str) -> bool {
        self.own_tenants().iter().any(|name| name == tenant)
    }

    pub fn has_tenant_memberships(&self) -> bool {
        self.memberships.iter().any(|membership| membership.tenant_joined().is_some())
    }

    /// Drops repeated names, and sets `tenant` if one is left or `tenants` if several are.
    pub fn set_own_tenants(&mut self, names: impl IntoIterator<Item = String>) {
        self.tenants = OrderedSet::from_iter(names).into_iter().collect();
        self.tenant = if self.tenants.len() == 1 { self.tenants.pop() } else { None };
    }

    /// The Cedar entity type.
    pub fn type_name(&self) -> &'static str {
        self.method.principal_type()
    }

    pub fn user_id(&self) -> Option<&str> {
        (self.method != CredentialKind::ApiKey).then_some(&self.id)
    }

    pub fn api_key_id(&self) -> Option<&str> {
        (self.method == CredentialKind::ApiKey).then_some(&self.id)
    }

    /// Refuses a caller whose claim of groups, read in another way, has one that `is_denied`. A name
    /// among the `known` ones is never taken for a list.
    pub fn require_no_hidden_group(
        &self,
        known: &HashSet<String>,
        is_denied: impl Fn(&str) -> bool,
    ) -> Result<(), Refusal> {
        let mut searched = 0;
        for value in self.ambiguous_values.iter().filter(|value| value.kind == NameKind::Group) {
            let full_name = |name: &str| format!("{}{name}", value.group_prefix);
            if value.is_single_name_matching(|name| known.contains(&full_name(name))) {
                continue;
            }
            searched += value.separators();
            if searched > MAX_SEARCHED_SEPARATORS
                || value.has_unreadable_part
                || value.may_hide(|name| is_denied(&full_name(name)))
            {
                return Err(value.refusal());
            }
        }
        Ok(())
    }

    /// False where [`Self::translate`] would change nothing, whatever the bundle.
    pub(super) fn needs_translating(&self) -> bool {
        self.grant_rules.as_ref().is_some_and(|rules| {
            rules.is_limited || !self.permissions.is_empty() || !self.ambiguous_values.is_empty()
        })
    }

    /// The same caller, with only the roles and permissions that its provider may grant in this
    /// bundle.
    pub(super) fn translate(
        self: &Arc<Self>,
        vocabulary: &Vocabulary,
        triggers: &DenialTriggers,
    ) -> Result<Arc<Self>, Refusal> {
        let Some(rules) = &self.grant_rules else { return Ok(self.clone()) };
        for value in &self.ambiguous_values {
            rules.check_ambiguous(value, triggers)?;
        }
        let mut caller = Self {
            permissions: rules.permissions(&self.permissions, vocabulary)?,
            is_pinned: rules.is_pinned,
            barred_roles: rules.barred_roles(vocabulary),
            grant_rules: None,
            ..Self::clone(self)
        };
        let may_assert = |role: &String| rules.may_assert(role, vocabulary);
        caller.roles.retain(may_assert);
        for membership in &mut caller.memberships {
            membership.roles.retain(may_assert);
        }
        Ok(Arc::new(caller))
    }

    /// Whether it has a token from an OAuth server, which it could ask for another.
    pub fn has_oauth_token(&self) -> bool {
        matches!(self.method, CredentialKind::Jwt | CredentialKind::OpaqueToken)
    }

    /// False where no scope that it could ask its provider for would reach a policy.
    pub fn can_gain_scopes(&self) -> bool {
        let rules = self.grant_rules.as_ref();
        self.has_oauth_token() && rules.is_none_or(|rules| rules.scope_use != ScopeUse::Dropped)
    }

    /// The scope that gives this permission, if the provider's scopes are read as permissions.
    pub fn scope_for(&self, permission: &Permission) -> Option<String> {
        let rules =
            self.grant_rules.as_ref().filter(|r| r.scope_use == ScopeUse::AlsoPermissions)?;
        Some(rules.permission_format.first().unwrap_or(&Spelling::Native).spell(permission))
    }

    /// What this credential would be in a bundle, had its provider granted these scopes too.
    pub fn with_scopes(
        &self,
        scopes: &[String],
        vocabulary: &Vocabulary,
        triggers: &DenialTriggers,
    ) -> Result<Arc<Self>, Refusal> {
        let mut caller = self.clone();
        caller.scopes.extend_from_slice(scopes);
        if let Some(rules) = &self.grant_rules
            && rules.scope_use == ScopeUse::AlsoPermissions
        {
            let is_grant =
                |s: &&String| vocabulary.read_grant(s, &rules.permission_format).is_some();
            caller.permissions.extend(scopes.iter().filter(is_grant).cloned());
        }
        Arc::new(caller).translate(vocabulary, triggers)
    }

    /// The approximate memory use in bytes, for bounding caches.
    pub fn weight(&self) -> usize {
        let lists = [&self.roles, &self.groups, &self.scopes, &self.permissions, &self.tenants];
        let memberships = self
            .memberships
            .iter()
            .flat_map(|m| m.roles.iter().chain(&m.tenant).chain(&m.resource));
        let texts = lists.into_iter().flatten().chain([&self.id]).chain(memberships);
        let texts =
            texts.chain(&self.token_id).chain(&self.issuer).chain(&self.email).chain(&self.tenant);
        let texts = texts.chain(&self.login.acr).chain(&self.login.amr);
        let texts = texts.chain(&self.delegation.azp).chain(&self.delegation.act);
        let texts = texts.chain(&self.audience.names);
        let attributes: usize = self.attributes.values().map(value_weight).sum();
        let ambiguous_values: usize =
            self.ambiguous_values.iter().map(AmbiguousValue::weight).sum();
        size_of::<Self>()
            + texts.map(|text| text.len() + 64).sum::<usize>()
            + attributes
            + ambiguous_values
    }
}

fn value_weight(value: &Value) -> usize {
    size_of::<Value>() * 2
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(value_weight).sum(),
            Value::Object(map) => {
                map.iter().map(|(key, item)| key.len() + value_weight(item)).sum()
            }
            Value::Null | Value::Bool(_) | Value::Number(_) => 0,
        }
}
