//! Turns one provider's verified claims into a caller, within the limits set for that provider.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use serde_json::Value;

use super::population::{Naming, Populations};
use super::settings::{CommonSettings, Overage};
use crate::check::identity::binding::Binding;
use crate::check::identity::caller::grants::{GrantRules, ScopeUse};
use crate::check::identity::claims::{self, Claims};
use crate::check::identity::{Audience, Caller, Login};
use crate::common::input::yaml::{At, Report};
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;
use crate::common::throttle::Throttle;

#[derive(Debug)]
pub struct Profile {
    pub settings: CommonSettings,
    naming: Naming,
    grant_rules: Arc<GrantRules>,
    trusted_by: TrustedBy,
}

/// Who has chosen to trust a provider.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TrustedBy {
    Configuration,
    /// The operator, for a whole family of issuers.
    Template,
    /// A tenant's admin.
    Registration {
        may_assert_login: bool,
    },
}

impl Profile {
    pub fn new(
        settings: CommonSettings,
        populations: &Populations,
        report: &mut Report,
    ) -> Arc<Self> {
        if let Some(tenant) = settings.tenant.as_ref().filter(|tenant| tenant.trim().is_empty()) {
            report.error(tenant.node, "this cannot be empty");
        }
        settings.claims.check(report);
        let naming = populations.naming(&settings);
        Self::with_naming(settings, naming, TrustedBy::Configuration)
    }

    /// For one tenant's provider, whose name is also the prefix of its subjects and groups.
    pub fn for_tenant(settings: CommonSettings, trusted_by: TrustedBy) -> Arc<Self> {
        let naming = Naming::private(&settings.name);
        Self::with_naming(settings, naming, trusted_by)
    }

    fn with_naming(settings: CommonSettings, naming: Naming, trusted_by: TrustedBy) -> Arc<Self> {
        let grant_rules = Arc::new(GrantRules {
            provider: settings.name.value.clone(),
            is_pinned: settings.tenant.is_some(),
            is_limited: settings.is_limited(),
            bars_cross_tenant_roles: trusted_by != TrustedBy::Configuration,
            allowed_roles: settings.allowed_roles.clone(),
            allowed_permissions: settings.allowed_permissions.clone(),
            permission_format: settings.permission_format.clone(),
            unknown_permissions: settings.unknown_permissions,
            scope_use: match trusted_by {
                TrustedBy::Registration { .. } => ScopeUse::Dropped,
                _ if settings.claims.reads_scopes_as_permissions() => ScopeUse::AlsoPermissions,
                _ => ScopeUse::Scopes,
            },
            map_roles: settings.map_roles.clone(),
            map_groups: settings.map_groups.clone(),
            group_prefix: naming.group_prefix().map(str::to_owned),
            unknown_permission_log: Throttle::default(),
            ambiguous_claim_log: Throttle::default(),
        });
        Arc::new(Self { settings, naming, grant_rules, trusted_by })
    }

    pub fn caller(&self, claims: &Claims) -> Result<Caller, Refusal> {
        let settings = &self.settings;
        for (name, wanted) in &settings.require {
            require(claims, name, wanted, Reason::BadClaim)?;
        }
        let binding = match claims.get("cnf").filter(|confirmation| !confirmation.is_null()) {
            Some(confirmation) if settings.insecure_accept_bound_tokens => {
                // The waiver is for bindings that go unchecked, and `dpop` asks to check this one.
                let key = confirmation.get("jkt").filter(|_| settings.dpop);
                key.map(|key| Binding::read(&serde_json::json!({"jkt": key}), true)).transpose()?
            }
            confirmation => {
                confirmation.map(|bound| Binding::read(bound, settings.dpop)).transpose()?
            }
        };
        if let Some(name) =
            settings.claims.overage(claims).filter(|_| settings.group_overage == Overage::Reject)
        {
            let detail =
                format!("claim `{name}` was too long for the token, so its values are unknown");
            return Err(Reason::GroupOverage.because(detail));
        }
        let (mut caller, is_verified) = settings.claims.caller(claims)?;
        caller.lacks_verified_email = settings.require_verified_email
            && (is_verified != Some(true) || caller.email.is_none());
        // Anyone can type any address into a profile, so an unverified one must not reach a policy.
        if caller.lacks_verified_email || is_verified == Some(false) {
            caller.email = None;
        }

        // Policies may grant rights by these, and nobody has checked that the admin holds those.
        if let TrustedBy::Registration { may_assert_login } = self.trusted_by {
            (caller.email, caller.scopes) = (None, Vec::new());
            if !may_assert_login {
                caller.login = Login::default();
            }
        }

        let from_groups =
            caller.groups.iter().filter_map(|group| settings.map_groups.get(group)).flatten();
        caller.roles = mapped(&caller.roles, &settings.map_roles)
            .chain(from_groups)
            .cloned()
            .collect::<OrderedSet<_>>()
            .into_iter()
            .collect();
        for membership in &mut caller.memberships {
            membership.roles = mapped(&membership.roles, &settings.map_roles).cloned().collect();
        }
        if let Some(tenant) = &settings.tenant {
            pin_to_tenant(&mut caller, tenant)?;
        }
        self.naming.apply(&mut caller)?;
        Ok(Caller { binding, grant_rules: Some(self.grant_rules.clone()), ..caller })
    }
}

fn mapped<'a>(
    roles: &'a [String],
    map: &'a BTreeMap<String, Vec<String>>,
) -> impl Iterator<Item = &'a String> {
    roles.iter().flat_map(|role| map.get(role).map_or(std::slice::from_ref(role), Vec::as_slice))
}

/// Restricts the caller to its provider's tenant. Any other tenant is dropped, since the provider
/// has no authority there.
fn pin_to_tenant(caller: &mut Caller, tenant: &At<String>) -> Result<(), Refusal> {
    let claimed = caller.own_tenants();
    if !claimed.is_empty() && !caller.is_own_tenant(tenant) {
        let found = claimed.join("`, `");
        let detail =
            format!("the tenant claim: expected `{tenant}`, found `{}`", excerpt(&found, 200));
        return Err(Reason::BadClaim.because(detail));
    }
    caller.set_own_tenants([tenant.value.clone()]);
    caller.memberships.retain_mut(|membership| {
        let membership_tenant = membership.tenant.get_or_insert_with(|| tenant.value.clone());
        *membership_tenant == tenant.value
    });
    Ok(())
}

/// Checks the audience in `audience_claim`, which defaults to `aud`. If a token has an `aud`, that
/// must match too, since the token is meant for that audience alone.
pub fn require_audience(
    claims: &Claims,
    audience_claim: Option<&str>,
    audience: &[String],
    mcp_audience: &[String],
) -> Result<Audience, Refusal> {
    let has_aud =
        claims.get("aud").is_some_and(|aud| !aud.is_null() && !claims::items(aud).is_empty());
    let accepted = Vec::from_iter(audience.iter().chain(mcp_audience));
    let mut names = Vec::new();
    let aud = (has_aud || audience_claim.is_none()).then_some("aud");
    for claim in audience_claim.into_iter().chain(aud) {
        names = require(claims, claim, &accepted, Reason::WrongAudience)?;
    }
    Ok(Audience { is_for_mcp_only: !names.iter().any(|name| audience.contains(name)), names })
}

/// The claim, or one of its items, must equal a wanted value. Returns the wanted values that it has.
fn require(
    claims: &Claims,
    name: &str,
    wanted: &[impl AsRef<str> + Debug],
    reason: Reason,
) -> Result<Vec<String>, Refusal> {
    let found = claims.get(name);
    let text =
        |value: &Value| claims::scalar(value).or(value.as_bool().map(|flag| flag.to_string()));
    let values = Vec::from_iter(found.into_iter().flat_map(claims::items).filter_map(text));
    let held = wanted.iter().map(AsRef::as_ref).filter(|one| values.iter().any(|v| v == one));
    let held = Vec::from_iter(held.map(str::to_owned));
    if !held.is_empty() {
        return Ok(held);
    }
    let found = found.map_or("nothing".to_owned(), Value::to_string);
    Err(reason.because(format!(
        "claim `{name}`: expected one of {wanted:?}, found {}",
        excerpt(&found, 200)
    )))
}
