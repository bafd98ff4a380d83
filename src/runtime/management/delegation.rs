//! Stops a caller from giving a key more rights than the caller holds.

use crate::check::engine::ApiCall;
use crate::check::identity::api_key::KeyTerms;
use crate::check::identity::covers;
use crate::check::policy::Certainty;
use crate::check::tenancy::Actor;
use crate::check::vocabulary::{EVALUATE, SET_KEY_ATTRIBUTES};

/// Checks that the caller of `call` holds everything in `terms`, in the tenant that the key is for.
/// The error says what the caller lacks.
pub fn check_delegation(terms: &KeyTerms, call: &ApiCall) -> Result<(), String> {
    let giver = call.actor().caller();
    let vocabulary = &call.engine.bundle.vocabulary;
    require_held(terms, call.actor(), call)?;
    let cross_tenant = terms.roles.iter().filter(|role| vocabulary.crosses_tenants(role));
    let cross_tenant = KeyTerms { roles: cross_tenant.cloned().collect(), ..KeyTerms::default() };
    if !cross_tenant.roles.is_empty() {
        // A super admin's key takes all its roles and permissions into every tenant.
        let takes_all = cross_tenant.roles.iter().any(|role| vocabulary.is_super_admin(role));
        let in_other_tenant = call.actor_in_other_tenant().map_err(|refusal| refusal.detail)?;
        require_held(if takes_all { terms } else { &cross_tenant }, &in_other_tenant, call)
            .map_err(|why| format!("{why} in other tenants"))?;
    }
    // An attribute can widen access by being there, and also by being absent.
    let mut names = terms.attributes.keys().chain(giver.attributes.keys());
    if let Some(name) =
        names.find(|name| terms.attributes.get(*name) != giver.attributes.get(*name))
        && !call.allows(SET_KEY_ATTRIBUTES)
    {
        return Err(format!(
            "`{name}` differs from your own attribute, which needs `{SET_KEY_ATTRIBUTES}`"
        ));
    }
    // A person's token is short-lived anyway, so its expiry sets no limit. A key's expiry and rate
    // limit are part of its rights.
    if giver
        .key_expires_at
        .is_some_and(|givers_end| terms.expires_at.is_none_or(|end| end.0 > givers_end))
    {
        return Err("a key cannot make one that outlives it".to_owned());
    }
    let new_windows = terms.rate_limit.unwrap_or_default().windows();
    let is_kept_by_new_key = |(givers_limit, givers_length): &(u32, u64)| {
        new_windows.iter().any(|(limit, length)| length == givers_length && limit <= givers_limit)
    };
    let givers_rate_limit = call.engine.authenticator.limit_of(giver);
    if !givers_rate_limit.unwrap_or_default().windows().iter().all(is_kept_by_new_key) {
        return Err("a key cannot make one with a higher rate limit".to_owned());
    }
    Ok(())
}

/// As [`check_delegation`], for a key. No provider's pin limits a key, so it could otherwise ask
/// AuthZEN more than its maker can.
pub fn check_key_delegation(terms: &KeyTerms, call: &ApiCall) -> Result<(), String> {
    check_delegation(terms, call)?;
    let may_ask = |key| call.allows_in_any_context(&key, EVALUATE) != Certainty::Never;
    let is_wider = if terms.permissions.iter().any(|grant| covers(grant, EVALUATE)) {
        !call.may_search_for_anyone()
    } else {
        call.actor().caller().is_pinned && call.actor_for(terms.caller("")).is_none_or(may_ask)
    };
    if is_wider {
        return Err("the key could ask AuthZEN about other tenants in ways that you cannot".into());
    }
    Ok(())
}

fn require_held(terms: &KeyTerms, giver: &Actor, call: &ApiCall) -> Result<(), String> {
    let standing = giver.standing();
    let vocabulary = &call.engine.bundle.vocabulary;
    if let Some(role) = terms.roles.iter().find(|role| !standing.holds_role(role)) {
        return Err(format!("you do not hold the role `{role}`"));
    }
    // The key will be used from other hosts and addresses, and at other times, than this call.
    let in_any_context = |name: &str| call.allows_in_any_context(giver, name);
    for grant in &terms.permissions {
        // A wildcard also covers actions that are added later, so only its holder can pass it on.
        let is_held = match grant.ends_with('*') {
            true => standing.permissions.iter().any(|held| covers(held, grant)),
            false => in_any_context(grant) != Certainty::Never,
        };
        if !is_held {
            return Err(format!("you do not hold the permission `{grant}`"));
        }
        let mut covered = vocabulary.permissions.keys().filter(|name| covers(grant, name));
        if let Some(name) = covered.find(|name| in_any_context(name) == Certainty::Depends) {
            return Err(format!("you hold `{name}` only in some contexts"));
        }
    }
    Ok(())
}
