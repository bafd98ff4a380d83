//! Gathers what the credential and entity data say about a caller, before any of it is judged.

use crate::check::identity::{Caller, Membership};
use crate::check::policy::{Entry, Policies};

pub struct Sources<'s> {
    pub caller: &'s Caller,
    /// The caller's entry in entities.json, if it counts for this request.
    pub entry: Option<Entry<'s>>,
    /// The memberships that the entry gives.
    pub listed_memberships: Vec<&'s Membership>,
}

impl<'s> Sources<'s> {
    /// `acting` is the tenant that the request acts in. An entry that has a tenant describes that
    /// tenant's user with this id. So it counts for a credential of that tenant, and also for a
    /// credential that is a member there while it acts there.
    pub fn of(caller: &'s Caller, acting: Option<&str>, policies: &'s Policies) -> Self {
        // In one of its several tenants, a credential is treated as if it named that one alone.
        let acting_own = acting.filter(|tenant| caller.is_own_tenant(tenant));
        let is_about_caller = |entry: &Entry| {
            entry.tenant.is_none_or(|tenant| {
                acting_own.map_or_else(|| caller.is_own_tenant(tenant), |own| own == tenant)
            })
        };
        let is_member_there = |entry: &Entry| {
            entry.tenant == acting && caller.memberships.iter().any(|m| m.joins(acting))
        };
        // A caller that is pinned to one tenant gets no membership of another from entity data.
        let is_within_reach = |membership: &&Membership| {
            !caller.is_pinned || membership.tenant.is_none() || membership.tenant == caller.tenant
        };

        let entry = policies.entry_of(caller);
        let listed_memberships = entry
            .iter()
            .filter(|entry| is_about_caller(entry))
            .flat_map(|entry| entry.memberships)
            .filter(is_within_reach)
            .collect();
        let entry = entry.filter(|entry| is_about_caller(entry) || is_member_there(entry));
        Self { caller, entry, listed_memberships }
    }

    pub fn memberships(&self) -> impl Iterator<Item = &'s Membership> {
        self.caller.memberships.iter().chain(self.listed_memberships.iter().copied())
    }

    /// The tenants that a membership takes the caller into, with repeats.
    pub fn tenants_joined(&self) -> impl Iterator<Item = &'s str> {
        self.memberships().filter_map(Membership::tenant_joined)
    }
}

/// Where a request that names no tenant acts: in the credential's only tenant, or else in the only
/// one that the caller is a member of.
pub fn default_tenant<'c>(caller: &'c Caller, policies: &'c Policies) -> Option<&'c str> {
    if !caller.own_tenants().is_empty() {
        return caller.tenant.as_deref();
    }
    let sources = Sources::of(caller, None, policies);
    let mut tenants = sources.tenants_joined();
    let first = tenants.next()?;
    tenants.all(|other| other == first).then_some(first)
}
