//! What a change to entity data can do, entity by entity.

use std::collections::{BTreeMap, BTreeSet};

use cedar_policy_core::ast::{EntityUID, Literal, PartialValue, Value, ValueKind};

use super::influence::Influence;
use crate::check::identity::Membership;
use crate::check::mapping::RouteTable;
use crate::check::policy::Policies;
use crate::check::policy::listed::{Listed, Named};
use crate::check::policy::polarity::Polarity;
use crate::check::policy::values::as_entity;
use crate::check::vocabulary::{PRINCIPAL_TYPES, TAGS};

/// Entity data cannot set these, or they are compared on their own.
const PRINCIPAL_ATTRIBUTES: [&str; 4] = ["tenant", "memberships", "permissions", "scopes"];

pub struct DataChange {
    pub entity: String,
    /// Whether it may allow something that was denied. Otherwise it can only deny.
    pub may_allow: bool,
    pub what: Vec<String>,
}

/// What one bundle's entity data says about one entity. It is empty if the entity is not listed.
#[derive(Clone, Copy, Default)]
struct Listing<'l> {
    entity: Option<&'l Listed>,
    memberships: &'l [Membership],
}

struct Comparison<'c> {
    policies: &'c Policies,
    influence: &'c Influence<'c>,
    routes: &'c RouteTable,
    outsiders_may_pass: &'c dyn Fn() -> bool,
    type_name: String,
    effects: Vec<(Polarity, String)>,
}

impl Policies {
    /// Judges the changes since `earlier` by the new policies and routes. `outsiders_may_pass` says
    /// whether those ever allow a caller without a cross-tenant role outside its own tenants.
    pub fn data_changes(
        &self,
        earlier: &Self,
        routes: &RouteTable,
        outsiders_may_pass: &dyn Fn() -> bool,
    ) -> Vec<DataChange> {
        let listed = earlier.data.all().chain(self.data.all()).map(|entity| entity.uid());
        let listed = listed.filter(|uid| !uid.is_action() && self.types.role_name(uid).is_none());
        let influence = &Influence::of(self);
        let compare = |uid: &EntityUID| {
            let mut comparison = Comparison {
                policies: self,
                influence,
                routes,
                outsiders_may_pass,
                type_name: uid.entity_type().to_string(),
                effects: Vec::new(),
            };
            comparison.compare(Listing::of(earlier, uid), Listing::of(self, uid));
            let may_allow = comparison.effects.iter().any(|(effect, _)| effect.may_allow);
            let is_shown =
                |effect: &Polarity| if may_allow { effect.may_allow } else { effect.may_deny };
            let shown = comparison.effects.into_iter().filter(|(effect, _)| is_shown(effect));
            let what = Vec::from_iter(shown.map(|(_, what)| what));
            (!what.is_empty()).then(|| DataChange { entity: uid.to_string(), may_allow, what })
        };
        BTreeSet::from_iter(listed).into_iter().filter_map(compare).collect()
    }

    /// The Cedar types of the entities that have a tenant.
    pub fn types_with_listed_tenants(&self) -> BTreeSet<String> {
        let listed = self.data.all().filter(|entity| entity.get("tenant").is_some());
        listed.map(|entity| entity.uid().entity_type().to_string()).collect()
    }
}

impl<'l> Listing<'l> {
    fn of(policies: &'l Policies, uid: &EntityUID) -> Self {
        let entity = policies.data.get(uid);
        Self { entity, memberships: policies.data.memberships(uid) }
    }

    fn tenant(self) -> Option<&'l EntityUID> {
        as_entity(self.entity?.get("tenant")?)
    }

    fn ancestors(self) -> BTreeSet<&'l EntityUID> {
        let all = self.entity.into_iter().flat_map(Listed::ancestors);
        all.filter(|above| Some(*above) != self.tenant()).collect()
    }

    fn attributes(self) -> BTreeMap<&'l str, &'l PartialValue> {
        let all = self.entity.into_iter().flat_map(Listed::attrs);
        let all = all.map(|(name, value)| (name.as_str(), value));
        let type_name = self.entity.map(|entity| Named::of(entity.uid()).0);
        let is_principal = type_name.is_some_and(|name| PRINCIPAL_TYPES.contains(&name));
        let built_in = if is_principal { &PRINCIPAL_ATTRIBUTES[..] } else { &["tenant"] };
        all.filter(|(name, _)| !built_in.contains(name)).collect()
    }

    /// The tenants that it is a member of, except its own, where a membership only adds roles.
    fn tenants_joined(self) -> BTreeSet<&'l str> {
        let own = self.tenant().map(|tenant| tenant.eid().as_ref());
        let joined = self.memberships.iter().filter_map(Membership::tenant_joined);
        joined.filter(|tenant| Some(*tenant) != own).collect()
    }
}

impl Comparison<'_> {
    fn compare(&mut self, old: Listing, new: Listing) {
        let is_principal = PRINCIPAL_TYPES.contains(&self.type_name.as_str());
        if is_principal
            && self.influence.reads_listing
            && old.entity.is_some() != new.entity.is_some()
        {
            self.add(Polarity::EITHER, "is listed or unlisted, which a policy can tell".to_owned());
        }
        // What requires an attribute is denied until it is listed.
        if self.policies.guarantees.has_required(&self.type_name) {
            let is_needed = !is_principal || self.policies.must_be_listed(&self.type_name);
            match (old.entity, new.entity) {
                (None, Some(_)) if is_needed => {
                    self.add(Polarity::ALLOWS, "is now listed".to_owned())
                }
                (Some(_), None) if is_needed => self.add(Polarity::DENIES, "is gone".to_owned()),
                _ => {}
            }
        }
        if old.tenant() == new.tenant() {
            return self.compare_facts(old, new);
        }
        let what = match new.tenant() {
            Some(tenant) => format!("now belongs to {tenant}"),
            None => "no longer belongs to a tenant".to_owned(),
        };
        // A request that names a resource and no tenant acts in that resource's tenant.
        let may_allow = self.influence.reads_others_tenant || !is_principal;
        self.add(Polarity { may_allow, may_deny: !is_principal }, what);
        if is_principal {
            // The entry now counts for other credentials, so some lose all of it and some gain all.
            self.compare_facts(old, Listing::default());
            self.compare_facts(Listing::default(), new);
        } else {
            self.compare_facts(old, new);
        }
    }

    fn compare_facts(&mut self, old: Listing, new: Listing) {
        let (before, after) = (old.ancestors(), new.ancestors());
        for above in after.difference(&before) {
            let mut effect = self.influence.of_being_in(above);
            effect.may_allow |= self.cross_tenant_role(above).is_some();
            self.add(effect, format!("is now in {above}"));
        }
        for above in before.difference(&after) {
            let mut effect = self.influence.of_being_in(above).reversed();
            // While it had this role, its other roles did not count outside its own tenants.
            let vocabulary = &self.policies.vocabulary;
            let restricted =
                self.cross_tenant_role(above).is_some_and(|r| !vocabulary.is_super_admin(r));
            effect.may_allow |= restricted && (self.outsiders_may_pass)();
            self.add(effect, format!("is no longer in {above}"));
        }
        self.compare_attributes(old, new);
        self.compare_roles_by_membership(old, new);
        self.compare_tenants_joined(old, new);
    }

    fn compare_attributes(&mut self, old: Listing, new: Listing) {
        let (before, after) = (old.attributes(), new.attributes());
        for name in BTreeSet::from_iter(before.keys().chain(after.keys())) {
            let influence = self.influence.of_attribute(name);
            let (mut effect, what) = match (before.get(name), after.get(name)) {
                (Some(old), Some(new)) if old == new => continue,
                (Some(old), Some(new)) if has_grown(old, new) => (influence.growth, "has another"),
                (Some(old), Some(new)) if has_grown(new, old) => {
                    (influence.growth.reversed(), "has another")
                }
                (Some(_), Some(_)) if influence.growth == Polarity::default() => {
                    (influence.growth, "has another")
                }
                (Some(_), Some(_)) => (Polarity::EITHER, "has another"),
                (None, _) => (influence.presence, "now has"),
                (_, None) => (influence.presence.reversed(), "no longer has"),
            };
            // A request that contradicts a listed value is denied.
            if self.routes.supplies_attribute(&self.type_name, name) {
                let may_deny = after.contains_key(name);
                effect.add(Polarity { may_allow: before.contains_key(name), may_deny });
            }
            let is_required = self.policies.vocabulary.principal.required.contains(*name);
            if is_required && PRINCIPAL_TYPES.contains(&self.type_name.as_str()) {
                let (may_allow, may_deny) = (!before.contains_key(name), !after.contains_key(name));
                effect.add(Polarity { may_allow, may_deny });
            }
            let what = if *name == TAGS {
                "has other tags".to_owned()
            } else {
                format!("{what} `{name}`")
            };
            self.add(effect, what);
        }
    }

    fn compare_roles_by_membership(&mut self, old: Listing, new: Listing) {
        let (vocabulary, types) = (&self.policies.vocabulary, &self.policies.types);
        let held = |listing: Listing| {
            let mut held = BTreeSet::new();
            for Membership { tenant, resource, roles } in listing.memberships {
                // A membership of a tenant never gives a cross-tenant role, nor what that inherits.
                let counts =
                    |role: &&String| resource.is_some() || !vocabulary.crosses_tenants(role);
                let roles = roles.iter().filter(counts);
                let inherited = roles.clone().filter_map(|role| vocabulary.roles.get(role));
                let all = roles.chain(inherited.flat_map(|role| &role.ancestors));
                held.extend(all.map(|role| (tenant.clone(), resource.clone(), role.clone())));
            }
            held
        };
        let (before, after) = (held(old), held(new));
        for entry @ (tenant, resource, role) in before.symmetric_difference(&after) {
            let (effect, place) = match (resource, tenant) {
                (Some(id), _) => {
                    (self.influence.of_attribute("memberships").growth, format!("on {id:?}"))
                }
                (None, tenant) => {
                    let place = format!("in {:?}", tenant.as_deref().unwrap_or_default());
                    (self.influence.of_being_in(&types.role(role)), place)
                }
            };
            match after.contains(entry) {
                true => self.add(effect, format!("is now {role} {place}")),
                false => self.add(effect.reversed(), format!("is no longer {role} {place}")),
            }
        }
    }

    fn compare_tenants_joined(&mut self, old: Listing, new: Listing) {
        let (before, after) = (old.tenants_joined(), new.tenants_joined());
        for tenant in after.difference(&before) {
            self.add(Polarity::ALLOWS, format!("is now a member of {tenant:?}"));
        }
        let has_cross_tenant_roles =
            self.policies.vocabulary.roles.values().any(|role| role.crosses_tenants);
        for tenant in before.difference(&after) {
            // A member's roles from home do not count in that tenant. An outsider's may.
            let fallback = if (self.outsiders_may_pass)() {
                Some("its roles from home")
            } else {
                has_cross_tenant_roles.then_some("any cross-tenant role in its credential")
            };
            let so = fallback.map(|roles| format!(", and is judged there by {roles}"));
            self.add(
                Polarity { may_allow: fallback.is_some(), may_deny: true },
                format!("is no longer a member of {tenant:?}{}", so.unwrap_or_default()),
            );
        }
        // A caller with no tenant of its own acts in its only membership by default.
        if old.tenant().is_none() && after.len() <= 1 && !before.is_subset(&after) {
            let only = after.first().map(|only| format!("{only:?}"));
            let only = only.unwrap_or("a tenant that its token makes it a member of".to_owned());
            self.add(
                Polarity::ALLOWS,
                format!("may now act in {only} where a request names no tenant"),
            );
        }
    }

    fn cross_tenant_role<'u>(&self, uid: &'u EntityUID) -> Option<&'u str> {
        self.policies
            .types
            .role_name(uid)
            .filter(|role| self.policies.vocabulary.crosses_tenants(role))
    }

    fn add(&mut self, effect: Polarity, what: String) {
        self.effects.push((effect, what));
    }
}

/// Whether a flag has turned true, or a set has only gained items.
fn has_grown(old: &PartialValue, new: &PartialValue) -> bool {
    let (
        PartialValue::Value(Value { value: old, .. }),
        PartialValue::Value(Value { value: new, .. }),
    ) = (old, new)
    else {
        return false;
    };
    match (old, new) {
        (ValueKind::Lit(Literal::Bool(false)), ValueKind::Lit(Literal::Bool(true))) => true,
        (ValueKind::Set(old), ValueKind::Set(new)) => old.is_subset(new),
        _ => false,
    }
}
