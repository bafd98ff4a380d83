//! Puts what a provider asserts into a bundle's terms, within the limits set for that provider.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::identity::claims::{DenialTriggers, NameKind, Unclear};
use crate::check::vocabulary::{Spelling, Vocabulary, is_built_in};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;
use crate::common::throttle::Throttle;

/// The provider's settings that can only be applied once the bundle is known. A verified caller
/// carries them, because it is cached and outlives a bundle.
#[derive(Debug)]
pub struct GrantRules {
    pub provider: String,
    /// Whether the provider speaks for one tenant only.
    pub is_pinned: bool,
    /// Whether it is pinned, or has either list below.
    pub is_limited: bool,
    pub allowed_roles: Option<Vec<String>>,
    pub allowed_permissions: Option<Vec<String>>,
    pub permission_format: Vec<Spelling>,
    pub unknown_permissions: UnknownPermissions,
    pub map_roles: BTreeMap<String, Vec<String>>,
    pub map_groups: BTreeMap<String, Vec<String>>,
    /// What policies write before the names of this provider's groups.
    pub group_prefix: Option<String>,
    pub unknown_permission_log: Throttle,
    pub unclear_claim_log: Throttle,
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
            (Some(allowed), _) => allowed.contains(role),
            // A role would get round the list of permissions.
            (None, Some(_)) => false,
            (None, None) => !(self.is_pinned && vocabulary.crosses_tenants(role)),
        }
    }

    /// The cross-tenant roles that a limited provider can give neither directly nor by inheritance.
    pub(super) fn barred_roles(&self, vocabulary: &Vocabulary) -> Vec<String> {
        let is_inherited = |name: &String| {
            let allowed = self.allowed_roles.iter().flatten();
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

    /// The asserted permissions that count, spelt as the bundle spells them.
    pub(super) fn permissions(
        &self,
        asserted: &[String],
        vocabulary: &Vocabulary,
    ) -> Result<Vec<String>, Refusal> {
        let mut granted = IndexSet::new();
        for written in asserted {
            match (
                vocabulary.read_grant(written, &self.permission_format),
                &self.allowed_permissions,
            ) {
                (None, _) => self.on_unknown(written)?,
                (Some(name), Some(allowed)) => {
                    granted.extend(allowed.iter().filter_map(|limit| narrower(&name, limit)))
                }
                // Either list alone would otherwise leave the other way wide open.
                (Some(_), None) if self.allowed_roles.is_some() => {}
                // cedargate's own endpoints are not a tenant's to grant.
                (Some(name), None) if self.is_pinned && is_built_in(&name) => {}
                (Some(name), None) => drop(granted.insert(name)),
            }
        }
        Ok(granted.into_iter().collect())
    }

    /// Refuses a value that may hide a name on which a denial depends.
    pub(super) fn on_unclear(
        &self,
        value: &Unclear,
        triggers: &DenialTriggers,
    ) -> Result<(), Refusal> {
        let unmapped = &BTreeMap::new();
        let (of_kind, mapping) = match value.kind {
            NameKind::Group => (&triggers.groups, &self.map_groups),
            NameKind::Role | NameKind::MembershipRole => (&triggers.roles, &self.map_roles),
            NameKind::Scope => (&triggers.scopes, unmapped),
            NameKind::Permission => (&triggers.permissions, unmapped),
        };
        let prefix = self.group_prefix.as_ref().filter(|_| value.kind == NameKind::Group);
        let prefix = prefix.map(|prefix| format!("{prefix}::")).unwrap_or_default();
        if value.is_name_that(|name| {
            mapping.contains_key(name) || of_kind.known.contains(&format!("{prefix}{name}"))
        }) {
            return Ok(());
        }

        let gives_trigger =
            |roles: &Vec<String>| roles.iter().any(|r| triggers.roles.named.contains(r));
        let is_trigger = |name: &str| {
            of_kind.named.contains(&format!("{prefix}{name}"))
                || mapping.get(name).is_some_and(gives_trigger)
        };
        let has_triggers = || !of_kind.named.is_empty() || mapping.values().any(gives_trigger);
        if value.may_hide(is_trigger)
            || (value.is_opaque && has_triggers())
            || (of_kind.is_open && value.looks_like_a_list())
        {
            let detail = format!("a denial depends on what this hides: {}", value.advice());
            return Err(Reason::BadClaim.because(detail));
        }
        if value.looks_like_a_list() {
            self.unclear_claim_log.at_most_each_minute(|suppressed| {
                tracing::warn!(provider = self.provider, suppressed, "{}", value.advice());
            });
        }
        Ok(())
    }

    fn on_unknown(&self, written: &str) -> Result<(), Refusal> {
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

/// What two grants have in common, where either may be a wildcard.
pub fn narrower(a: &str, b: &str) -> Option<String> {
    let covers = |wide: &str, name: &str| match wide.strip_suffix('*') {
        Some("") => !is_built_in(name),
        Some(resource) => resource.ends_with(':') && name.starts_with(resource),
        None => wide == name,
    };
    [(a, b), (b, a)]
        .into_iter()
        .find(|(wide, name)| covers(wide, name))
        .map(|(_, name)| name.to_owned())
}
