//! Nobody gives a key more than they hold.

use crate::identity::api_key::{RateLimit, Terms};
use crate::identity::{Caller, narrower};
use crate::policy::Principal;
use crate::vocabulary::SET_KEY_ATTRIBUTES;

/// `is_allowed` says whether the policies let the giver use a permission in the key's tenant.
/// Returns what the giver lacks.
pub fn check_delegation(
    terms: &Terms,
    (giver, principal, own_limit): (&Caller, &Principal, Option<RateLimit>),
    is_allowed: impl Fn(&str) -> bool,
) -> Result<(), String> {
    if let Some(role) = terms.roles.iter().find(|role| !principal.holds_role(role)) {
        return Err(format!("you do not hold the role `{role}`"));
    }
    // A wildcard also covers actions that are added later, so only its holder can pass it on.
    let holds = |name: &String| match name.ends_with('*') {
        true => principal.permissions.iter().any(|own| narrower(own, name).as_ref() == Some(name)),
        false => is_allowed(name),
    };
    if let Some(name) = terms.permissions.iter().find(|name| !holds(name)) {
        return Err(format!("you do not hold the permission `{name}`"));
    }
    // An attribute can widen access by being there, and also by being absent.
    let mut names = terms.attributes.keys().chain(giver.attributes.keys());
    if let Some(name) =
        names.find(|name| terms.attributes.get(*name) != giver.attributes.get(*name))
        && !is_allowed(SET_KEY_ATTRIBUTES)
    {
        return Err(format!(
            "`{name}` differs from your own attribute, which needs `{SET_KEY_ATTRIBUTES}`"
        ));
    }
    // A person's token is short-lived by nature, but a key's end and limits are part of its rights.
    if giver.api_key_id().is_some()
        && giver.expires_at.is_some_and(|own| terms.expires_at.is_none_or(|expiry| expiry.0 > own))
    {
        return Err("a key cannot make one that outlives it".to_owned());
    }
    let windows = terms.rate_limit.unwrap_or_default().windows();
    let is_within = |(most, length): &(u32, u64)| {
        windows.iter().any(|(limit, own)| own == length && limit <= most)
    };
    if !own_limit.unwrap_or_default().windows().iter().all(is_within) {
        return Err("a key cannot make one with a higher rate limit".to_owned());
    }
    Ok(())
}
