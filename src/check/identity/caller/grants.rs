//! Translates the roles and permissions that a provider asserts into a bundle's vocabulary, within
//! the limits set for that provider.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::identity::claims::{AmbiguousValue, DenialTriggers, NameKind};
use crate::check::vocabulary::{Spelling, Vocabulary, is_built_in};
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;
use crate::common::throttle::Throttle;

/// The provider's settings that can only be applied once the bundle is known. A verified caller
/// carries them, because it is cached and outlives a bundle.
#[derive(Debug)]
pub struct GrantRules {
    pub provider: String,
    /// Whether the provider is restricted to one tenant.
    pub is_pinned: bool,
    /// Whether the provider is pinned, or has `allowed_roles` or `allowed_permissions`.
    pub is_limited: bool,
    /// Set where not even `allowed_roles` can give the provider a cross-tenant role.
    pub bars_cross_tenant_roles: bool,
    pub allowed_roles: Option<Vec<String>>,
    pub allowed_permissions: Option<Vec<String>>,
    pub permission_format: Vec<Spelling>,
    pub unknown_permissions: UnknownPermissions,
    pub scope_use: ScopeUse,
    pub map_roles: BTreeMap<String, Vec<String>>,
    pub map_groups: BTreeMap<String, Vec<String>>,
    /// What policies write before the names of this provider's groups.
    pub group_prefix: Option<String>,
    pub unknown_permission_log: Throttle,
    pub ambiguous_claim_log: Throttle,
}

/// What becomes of the scopes that a provider grants.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ScopeUse {
    Dropped,
    Scopes,
    AlsoPermissions,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum UnknownPermissions {
    Reject,
    #[default]
    Log,
    Ignore,
}

impl GrantRules {
    pub(super) fn may_assert(&self, role: &String, vocabulary: &Vocabulary) -> bool {
        match (&self.allowed_roles, &self.allowed_permissions) {
            _ if self.bars_cross_tenant_roles && vocabulary.crosses_tenants(role) => false,
            (Some(allowed), _) => allowed.contains(role),
            // With only `allowed_permissions` set, a role would bypass that list.
            (None, Some(_)) => false,
            (None, None) => !(self.is_pinned && vocabulary.crosses_tenants(role)),
        }
    }

    /// The cross-tenant roles that a limited provider can give neither directly nor by inheritance.
    pub(super) fn barred_roles(&self, vocabulary: &Vocabulary) -> Vec<String> {
        let is_inherited = |name: &String| {
            let allowed = self
                .allowed_roles
                .iter()
                .flatten()
                .filter(|role| self.may_assert(role, vocabulary));
            let mut allowed = allowed.filter_map(|role| vocabulary.roles.get(role));
            allowed.any(|role| role.ancestors.contains(name))
        };
        let is_barred = |name: &&String| {
            self.is_limited
                && vocabulary.crosses_tenants(name)
                && !self.may_assert(name, vocabulary)
                && !is_inherited(name)
        };
        vocabulary.roles.keys().filter(is_barred).cloned().collect()
    }

    /// The asserted permissions that the provider may grant, spelt as the bundle spells them.
    pub(super) fn permissions(
        &self,
        asserted: &[String],
        vocabulary: &Vocabulary,
    ) -> Result<Vec<String>, Refusal> {
        let mut granted = OrderedSet::default();
        for written in asserted {
            let declared = vocabulary.read_grant(written, &self.permission_format);
            match (declared, &self.allowed_permissions) {
                (None, _) => self.handle_unknown_permission(written)?,
                (Some(name), Some(allowed)) => granted
                    .extend(allowed.iter().filter_map(|limit| intersect_permissions(&name, limit))),
                // With only `allowed_roles` set, a permission would bypass that list.
                (Some(_), None) if self.allowed_roles.is_some() => {}
                // A tenant's provider may not grant access to cedargate's own endpoints.
                (Some(name), None) if self.is_pinned && is_built_in(&name) => {}
                (Some(name), None) => drop(granted.insert(name)),
            }
        }
        Ok(granted.into_iter().collect())
    }

    /// Refuses an ambiguous claim value if it may hide a name that would make a policy deny.
    pub(super) fn check_ambiguous(
        &self,
        value: &AmbiguousValue,
        triggers: &DenialTriggers,
    ) -> Result<(), Refusal> {
        let unmapped = &BTreeMap::new();
        let (kind_triggers, mapping) = match value.kind {
            NameKind::Group => (&triggers.groups, &self.map_groups),
            NameKind::Role | NameKind::MembershipRole => (&triggers.roles, &self.map_roles),
            NameKind::Scope => (&triggers.scopes, unmapped),
            NameKind::Permission => (&triggers.permissions, unmapped),
        };
        let prefix = self.group_prefix.as_ref().filter(|_| value.kind == NameKind::Group);
        let prefix = prefix.map(|prefix| format!("{prefix}::")).unwrap_or_default();
        // A name that the bundle or the mapping has is taken as one name, whatever its punctuation.
        if value.is_single_name_matching(|name| {
            mapping.contains_key(name) || kind_triggers.known.contains(&format!("{prefix}{name}"))
        }) {
            return Ok(());
        }

        let maps_to_trigger =
            |roles: &Vec<String>| roles.iter().any(|r| triggers.roles.named.contains(r));
        let is_trigger = |name: &str| {
            kind_triggers.named.contains(&format!("{prefix}{name}"))
                || mapping.get(name).is_some_and(maps_to_trigger)
        };
        let has_triggers =
            || !kind_triggers.named.is_empty() || mapping.values().any(maps_to_trigger);
        if value.may_hide(is_trigger)
            || (value.has_unreadable_part && has_triggers())
            || (kind_triggers.matches_any_name && value.looks_like_a_list())
        {
            return Err(value.refusal());
        }
        if value.looks_like_a_list() {
            self.ambiguous_claim_log.at_most_each_minute(|suppressed| {
                tracing::warn!(provider = self.provider, suppressed, "{}", value.advice());
            });
        }
        Ok(())
    }

    fn handle_unknown_permission(&self, written: &str) -> Result<(), Refusal> {
        let (provider, permission) = (self.provider.as_str(), excerpt(written, 200));
        match self.unknown_permissions {
            UnknownPermissions::Reject => {
                let detail =
                    format!("the bundle does not declare `{permission}`, or it has two readings");
                return Err(Reason::UnknownPermission.because(detail));
            }
            UnknownPermissions::Log => {
                self.unknown_permission_log.at_most_each_minute(|suppressed| {
                    tracing::warn!(
                        provider,
                        permission,
                        suppressed,
                        "a credential names an unknown permission"
                    );
                })
            }
            UnknownPermissions::Ignore => {}
        }
        Ok(())
    }
}

/// The intersection of two permissions, either of which may be a wildcard.
fn intersect_permissions(a: &str, b: &str) -> Option<String> {
    [(a, b), (b, a)]
        .into_iter()
        .find(|(wide, name)| covers(wide, name))
        .map(|(_, name)| name.to_owned())
}

/// Whether a grant, which may be a wildcard, includes all that `name` does.
pub fn covers(grant: &str, name: &str) -> bool {
    match grant.strip_suffix('*') {
        Some("") => !is_built_in(name),
        Some(resource) => resource.ends_with(':') && name.starts_with(resource),
        None => grant == name,
    }
}
