//! What one provider must say, and what it may, whether in a JWT, a session or an introspection.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::Caller;
use super::claims::{self, Claims};
use super::population::{Naming, Populations};
use crate::input::yaml::{At, Report};
use crate::refusal::{Reason, Refusal};
use crate::text::excerpt;
use crate::throttle::Throttle;

/// Declares a provider's settings: its own keys, and those that every kind of provider has.
///
/// serde's `flatten` would lose each value's line, and the check for unknown keys.
macro_rules! provider_settings {
    ($(#[$meta:meta])* pub struct $name:ident { $($own:tt)* }) => {
        $crate::identity::profile::provider_settings!(@with $(#[$meta])* $name { $($own)* }
            /// Your name for this provider.
            name: $crate::input::yaml::At<String>,
            /// Providers with one population share their subjects. By default each has its own.
            population: Option<$crate::input::yaml::At<String>>,
            /// Which claims describe the caller.
            #[serde(default)]
            claims: $crate::identity::claims::ClaimSettings,
            /// Claims that must have one of the given values.
            #[serde(default)]
            require: std::collections::BTreeMap<String, Vec<String>>,
            /// Deny callers without a verified e-mail address, except on routes that waive it.
            #[serde(default)]
            require_verified_email: bool,
            /// The bundle's roles that each of the provider's roles stands for.
            #[serde(default)]
            map_roles: std::collections::BTreeMap<String, Vec<String>>,
            /// The bundle's roles that each of the provider's groups gives.
            #[serde(default)]
            map_groups: std::collections::BTreeMap<String, Vec<String>>,
            /// What to do when the provider leaves out a list that is too long. By default, refuse.
            #[serde(default)]
            group_overage: $crate::identity::profile::Overage,
            /// How the provider spells permissions. By default `resource:action`.
            #[serde(default)]
            permission_format: Vec<$crate::vocabulary::Spelling>,
            /// What to do about a permission that the bundle does not declare. By default, log it.
            #[serde(default)]
            unknown_permissions: $crate::identity::profile::UnknownPermissions,
            /// Take a token that is bound to a key or certificate (`cnf`) without any proof of it.
            #[serde(default)]
            insecure_accept_bound_tokens: bool,
            /// Pin the provider to this tenant.
            tenant: Option<$crate::input::yaml::At<String>>,
            /// The only roles that it may assert.
            allowed_roles: Option<Vec<String>>,
            /// The only permissions that it may assert; `resource:*` is allowed here.
            allowed_permissions: Option<Vec<String>>,
        );
    };
    (@with $(#[$meta:meta])* $name:ident { $($own:tt)* } $($(#[$about:meta])* $field:ident: $type:ty,)*) => {
        $(#[$meta])*
        #[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema, PartialEq)]
        pub struct $name {
            $($own)*
            $($(#[$about])* pub $field: $type,)*
        }

        impl $name {
            #[allow(dead_code, reason = "the common settings have no use for their own copy")]
            pub fn common(&self) -> $crate::identity::profile::CommonSettings {
                $crate::identity::profile::CommonSettings { $($field: self.$field.clone(),)* }
            }
        }
    };
}
pub(super) use provider_settings;

provider_settings! {
    pub struct CommonSettings {}
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Overage {
    #[default]
    Reject,
    /// Only where no policy, mapping or header uses groups.
    Ignore,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum UnknownPermissions {
    Reject,
    #[default]
    Log,
    Ignore,
}

#[derive(Debug)]
pub struct Profile {
    pub settings: CommonSettings,
    pub(super) naming: Naming,
    pub(super) unknown_permission_log: Throttle,
    pub(super) unclear_claim_log: Throttle,
}

impl CommonSettings {
    pub(super) fn is_limited(&self) -> bool {
        self.tenant.is_some() || self.allowed_roles.is_some() || self.allowed_permissions.is_some()
    }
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
        Arc::new(Self {
            naming: populations.naming(&settings),
            settings,
            unknown_permission_log: Throttle::default(),
            unclear_claim_log: Throttle::default(),
        })
    }

    pub fn caller(self: &Arc<Self>, claims: &Claims) -> Result<Caller, Refusal> {
        let settings = &self.settings;
        for (name, wanted) in &settings.require {
            require(claims, name, wanted, Reason::BadClaim)?;
        }
        if claims.get("cnf").is_some_and(|binding| !binding.is_null())
            && !settings.insecure_accept_bound_tokens
        {
            return Err(Reason::BadClaim.because(
                "claim `cnf` binds the token to a key, whose possession we cannot check",
            ));
        }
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
        caller.email.take_if(|_| caller.lacks_verified_email || is_verified == Some(false));

        let from_groups =
            caller.groups.iter().filter_map(|group| settings.map_groups.get(group)).flatten();
        caller.roles = mapped(&caller.roles, &settings.map_roles)
            .chain(from_groups)
            .cloned()
            .collect::<indexmap::IndexSet<_>>()
            .into_iter()
            .collect();
        for membership in &mut caller.memberships {
            membership.roles = mapped(&membership.roles, &settings.map_roles).cloned().collect();
        }
        if let Some(tenant) = &settings.tenant {
            pin(&mut caller, tenant)?;
        }
        self.naming.apply(&mut caller)?;
        Ok(Caller { profile: Some(self.clone()), ..caller })
    }
}

fn mapped<'a>(
    roles: &'a [String],
    map: &'a BTreeMap<String, Vec<String>>,
) -> impl Iterator<Item = &'a String> {
    roles.iter().flat_map(|role| map.get(role).map_or(std::slice::from_ref(role), Vec::as_slice))
}

/// Other tenants beside the pinned one are dropped, since the provider cannot speak for them.
fn pin(caller: &mut Caller, tenant: &At<String>) -> Result<(), Refusal> {
    let claimed = caller.own_tenants();
    if !claimed.is_empty() && !caller.is_own_tenant(tenant) {
        let found = claimed.join("`, `");
        let detail =
            format!("the tenant claim: expected `{tenant}`, found `{}`", excerpt(&found, 200));
        return Err(Reason::BadClaim.because(detail));
    }
    caller.set_own_tenants([tenant.value.clone()]);
    caller
        .memberships
        .retain_mut(|m| *m.tenant.get_or_insert_with(|| tenant.value.clone()) == tenant.value);
    Ok(())
}

/// A token that has an `aud` is for that audience alone, even where another claim stands for it.
pub fn require_audience(
    claims: &Claims,
    stand_in: Option<&str>,
    audience: &[String],
) -> Result<(), Refusal> {
    let has_own =
        claims.get("aud").is_some_and(|aud| !aud.is_null() && !claims::items(aud).is_empty());
    let mut names = stand_in.into_iter().chain((has_own || stand_in.is_none()).then_some("aud"));
    names.try_for_each(|name| require(claims, name, audience, Reason::WrongAudience))
}

/// The claim, or one of its items, must equal a wanted value.
fn require(claims: &Claims, name: &str, wanted: &[String], reason: Reason) -> Result<(), Refusal> {
    let found = claims.get(name);
    let text =
        |value: &Value| claims::scalar(value).or(value.as_bool().map(|flag| flag.to_string()));
    if found
        .into_iter()
        .flat_map(claims::items)
        .filter_map(text)
        .any(|value| wanted.contains(&value))
    {
        return Ok(());
    }
    let found = found.map_or("nothing".to_owned(), Value::to_string);
    Err(reason.because(format!(
        "claim `{name}`: expected one of {wanted:?}, found {}",
        excerpt(&found, 200)
    )))
}
