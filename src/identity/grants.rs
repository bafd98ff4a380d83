//! Puts what a provider asserts into a bundle's terms, within the limits set for that provider.

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexSet;

use super::Caller;
use super::claims::{DenialTriggers, NameKind, Unclear};
use super::profile::{Profile, UnknownPermissions};
use crate::refusal::{Reason, Refusal};
use crate::text::excerpt;
use crate::vocabulary::{Vocabulary, is_built_in};

impl Caller {
    /// False where [`Self::translate`] would change nothing, whatever the bundle.
    pub(super) fn needs_translating(&self) -> bool {
        self.profile.as_ref().is_some_and(|profile| {
            profile.settings.is_limited()
                || !self.permissions.is_empty()
                || !self.unclear.is_empty()
        })
    }

    pub(super) fn translate(
        self: &Arc<Self>,
        vocabulary: &Vocabulary,
        triggers: &DenialTriggers,
    ) -> Result<Arc<Self>, Refusal> {
        let Some(profile) = &self.profile else { return Ok(self.clone()) };
        self.unclear.iter().try_for_each(|value| profile.on_unclear(value, triggers))?;
        let settings = &profile.settings;
        let is_pinned = settings.tenant.is_some();
        let may_assert = |role: &String| match &settings.allowed_roles {
            Some(allowed) => allowed.contains(role),
            None => {
                settings.allowed_permissions.is_none()
                    && !(is_pinned && vocabulary.crosses_tenants(role))
            }
        };
        let crossing = vocabulary
            .roles
            .iter()
            .filter(|(_, role)| settings.is_limited() && role.crosses_tenants);
        let is_inherited = |name: &String| {
            let mut allowed = settings
                .allowed_roles
                .iter()
                .flatten()
                .filter_map(|role| vocabulary.roles.get(role));
            allowed.any(|role| role.ancestors.contains(name))
        };
        let barred =
            crossing.map(|(name, _)| name).filter(|name| !may_assert(name) && !is_inherited(name));
        let mut caller = Self {
            permissions: profile.permissions(&self.permissions, vocabulary)?,
            is_pinned,
            barred_roles: barred.cloned().collect(),
            profile: None,
            ..Self::clone(self)
        };
        caller.roles.retain(may_assert);
        caller.memberships.iter_mut().for_each(|membership| membership.roles.retain(may_assert));
        Ok(Arc::new(caller))
    }
}

impl Profile {
    fn permissions(
        &self,
        asserted: &[String],
        vocabulary: &Vocabulary,
    ) -> Result<Vec<String>, Refusal> {
        let settings = &self.settings;
        let mut granted = IndexSet::new();
        for written in asserted {
            match (
                vocabulary.read_grant(written, &settings.permission_format),
                &settings.allowed_permissions,
            ) {
                (None, _) => self.on_unknown(written)?,
                (Some(name), Some(allowed)) => {
                    granted.extend(allowed.iter().filter_map(|limit| narrower(&name, limit)))
                }
                // Either list alone would otherwise leave the other way wide open.
                (Some(_), None) if settings.allowed_roles.is_some() => {}
                // cedargate's own endpoints are not a tenant's to grant.
                (Some(name), None) if settings.tenant.is_some() && is_built_in(&name) => {}
                (Some(name), None) => drop(granted.insert(name)),
            }
        }
        Ok(granted.into_iter().collect())
    }

    /// Refuses a value that may hide a name on which a denial depends.
    fn on_unclear(&self, value: &Unclear, triggers: &DenialTriggers) -> Result<(), Refusal> {
        let (settings, unmapped) = (&self.settings, &BTreeMap::new());
        let (of_kind, mapping) = match value.kind {
            NameKind::Group => (&triggers.groups, &settings.map_groups),
            NameKind::Role | NameKind::MembershipRole => (&triggers.roles, &settings.map_roles),
            NameKind::Scope => (&triggers.scopes, unmapped),
            NameKind::Permission => (&triggers.permissions, unmapped),
        };
        let prefix = self.naming.group_prefix().filter(|_| value.kind == NameKind::Group);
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
                tracing::warn!(provider = settings.name.as_str(), suppressed, "{}", value.advice());
            });
        }
        Ok(())
    }

    fn on_unknown(&self, written: &str) -> Result<(), Refusal> {
        let (provider, permission) = (self.settings.name.as_str(), excerpt(written, 200));
        match self.settings.unknown_permissions {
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
