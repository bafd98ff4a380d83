//! Nobody gives a key more than they hold.

use crate::check::engine::ApiCall;
use crate::check::identity::api_key::Terms;
use crate::check::identity::narrower;
use crate::check::policy::Certainty;
use crate::check::tenancy::Actor;
use crate::check::vocabulary::SET_KEY_ATTRIBUTES;

/// Judges the caller of `call`, in the tenant that the key is for. Returns what the caller lacks.
pub fn check_delegation(terms: &Terms, call: &ApiCall) -> Result<(), String> {
    let (giver, vocabulary) = (call.actor().caller(), &call.engine.bundle.vocabulary);
    require_held(terms, call.actor(), call)?;
    // Such a key takes all its roles and permissions into every tenant.
    let is_super_admin =
        |role: &String| vocabulary.crosses_tenants(role) && vocabulary.is_super_admin(role);
    if terms.roles.iter().any(is_super_admin) {
        let abroad = call.abroad().map_err(|refusal| refusal.detail)?;
        require_held(terms, &abroad, call).map_err(|why| format!("{why} in other tenants"))?;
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
    // A person's token is short-lived by nature, but a key's end and limits are part of its rights.
    if giver.key_expires_at.is_some_and(|own| terms.expires_at.is_none_or(|end| end.0 > own)) {
        return Err("a key cannot make one that outlives it".to_owned());
    }
    let windows = terms.rate_limit.unwrap_or_default().windows();
    let is_within = |(most, length): &(u32, u64)| {
        windows.iter().any(|(limit, own)| own == length && limit <= most)
    };
    let own_limit = call.engine.authenticator.limit_of(giver);
    if !own_limit.unwrap_or_default().windows().iter().all(is_within) {
        return Err("a key cannot make one with a higher rate limit".to_owned());
    }
    Ok(())
}

fn require_held(terms: &Terms, giver: &Actor, call: &ApiCall) -> Result<(), String> {
    let (standing, vocabulary) = (giver.standing(), &call.engine.bundle.vocabulary);
    if let Some(role) = terms.roles.iter().find(|role| !standing.holds_role(role)) {
        return Err(format!("you do not hold the role `{role}`"));
    }
    let covers = |grant: &str, name: &String| narrower(grant, name).as_ref() == Some(name);
    // The key will be used from other hosts and addresses, and at other times, than this call.
    let in_any_context = |name: &str| call.allows_in_any_context(giver, name);
    for grant in &terms.permissions {
        // A wildcard also covers actions that are added later, so only its holder can pass it on.
        let is_held = match grant.ends_with('*') {
            true => standing.permissions.iter().any(|own| covers(own, grant)),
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
