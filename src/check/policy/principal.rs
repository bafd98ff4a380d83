//! The caller as Cedar sees it. `tenancy` decides which roles and permissions it holds.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use cedar_policy_core::ast::{Entity, EntityUID, PartialValue, Value, ValueKind};

use super::Policies;
use super::listed::{Listed, Named};
use super::values;
use crate::check::identity::{Caller, Membership};
use crate::common::cache::Serial;
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::{Reason, Refusal};

pub struct Principal {
    pub(super) entity: Arc<Entity>,
    /// Whether one of its groups gives a role that it does not hold here.
    pub(super) has_idle_group_roles: bool,
    pub(super) serial: Serial,
    is_used: AtomicBool,
}

/// What a caller has in one tenant. All names are declared ones.
#[derive(Default, PartialEq)]
pub struct Holdings<'h> {
    /// `principal.tenant`.
    pub tenant: Option<&'h str>,
    pub roles: OrderedSet<&'h str>,
    pub permissions: Vec<&'h str>,
    /// Roles on single resources.
    pub memberships: Vec<&'h Membership>,
    /// Whether it has the attributes and groups of its entry in entity data.
    pub has_entry: bool,
    /// Whether it is in any group, by its credential or by that entry.
    pub has_groups: bool,
}

/// What entity data says about a caller.
pub struct Entry<'p> {
    pub tenant: Option<&'p str>,
    /// Also those that its groups give, and inherited ones.
    pub roles: Vec<&'p str>,
    pub memberships: &'p [Membership],
}

impl Principal {
    pub(super) fn is_first_use(&self) -> bool {
        !self.is_used.load(Ordering::Relaxed) && !self.is_used.swap(true, Ordering::Relaxed)
    }

    /// Roughly the heap that this takes, for bounding caches.
    pub fn weight(&self) -> usize {
        let in_sets = self.entity.attrs().map(|(_, value)| match value {
            PartialValue::Value(Value { value: ValueKind::Set(set), .. }) => set.len(),
            _ => 1,
        });
        1500 + 200 * (self.entity.ancestors().count() + in_sets.sum::<usize>())
    }

    pub fn holds_role(&self, role: &str) -> bool {
        let is_role =
            |uid: &&EntityUID| AsRef::<str>::as_ref(&uid.entity_type().name().basename()) == "Role";
        self.entity.ancestors().filter(is_role).any(|uid| AsRef::<str>::as_ref(uid.eid()) == role)
    }
}

impl Policies {
    pub fn entry_of(&self, caller: &Caller) -> Option<Entry<'_>> {
        let stored = self.data.named(caller.type_name(), &caller.id)?;
        Some(Entry {
            tenant: stored.tenant().and_then(|tenant| self.types.tenant_name(tenant)),
            roles: stored
                .ancestors()
                .filter_map(|ancestor| self.types.role_name(ancestor))
                .collect(),
            memberships: self.data.memberships(stored.uid()),
        })
    }

    /// The roles that entity data gives a group's members, with inherited ones.
    pub fn roles_of_group(&self, group: &str) -> impl Iterator<Item = &str> {
        let stored = self.data.named("Group", group).into_iter();
        stored
            .flat_map(|group| group.ancestors())
            .filter_map(|ancestor| self.types.role_name(ancestor))
    }

    pub fn principal(&self, caller: &Caller, holdings: &Holdings) -> Result<Principal, Refusal> {
        let (types, vocabulary) = (&self.types, &self.vocabulary);
        let uid = types.uid(caller.type_name(), &caller.id)?;
        let stored = self.data.get(&uid).filter(|_| holdings.has_entry);

        let mut from_data: HashSet<_> =
            stored.into_iter().flat_map(|stored| stored.ancestors()).cloned().collect();
        for group in &caller.groups {
            self.data.add_lineage(types.group(group), &mut from_data);
        }
        from_data.retain(|ancestor| holdings.has_groups && types.tenant_name(ancestor).is_none());
        let (roles_from_data, mut ancestors): (HashSet<_>, HashSet<_>) =
            from_data.into_iter().partition(|ancestor| types.role_name(ancestor).is_some());
        // Growing the set would hash every uid again.
        ancestors.reserve(2 * holdings.roles.len() + 1);
        for role in &holdings.roles {
            self.data.add_lineage(types.role(role), &mut ancestors);
        }
        let has_idle_group_roles = !roles_from_data.is_subset(&ancestors);

        let mut attributes = stored.map(Listed::to_attributes).unwrap_or_default();
        attributes.remove("tenant");
        let mut set = |name: &str, value: Value| attributes.insert(name.into(), value.into());
        let permissions = holdings.permissions.iter().map(|name| types.action(name).into());
        set("permissions", Value::set(permissions, None));
        set("scopes", Value::set(caller.scopes.iter().map(|scope| scope.as_str().into()), None));
        set("memberships", types.memberships(holdings.memberships.iter().copied(), vocabulary));
        if let Some(email) = &caller.email {
            set("email", email.as_str().into());
        }
        if let Some(tenant) = holdings.tenant.map(|tenant| types.tenant(tenant)) {
            set("tenant", tenant.clone().into());
            ancestors.insert(tenant);
        }
        for (name, claim) in &caller.attributes {
            let Some(declared) = vocabulary.principal.attributes.get(name) else { continue };
            // Dropping it instead would switch off a `forbid` that tests for it.
            let value = declared.read_json(claim).ok_or_else(|| {
                Reason::BadClaim.because(format!("attribute `{name}` is not a {declared}"))
            })?;
            let value = types.value(&value)?;
            self.guarantees.require_named(&value.clone().into(), &[&uid], &self.data)?;
            set(name, value);
        }
        self.guarantees.require(&uid, |name| attributes.contains_key(name))?;
        let entity = Arc::new(values::entity(uid, attributes, ancestors));
        Ok(Principal {
            entity,
            has_idle_group_roles,
            serial: Serial::next(),
            is_used: false.into(),
        })
    }
}

/// A group of the caller's, without the roles that the caller does not hold here. Otherwise
/// `principal in group && group in role` could be true while `principal in role` is false.
pub(super) fn group_as_held(group: &Entity, principal: &Entity) -> Entity {
    let is_held =
        |above: &&EntityUID| Named::of(above).0 != "Role" || principal.is_descendant_of(above);
    let held = group.ancestors().filter(is_held);
    values::entity(group.uid().clone(), values::attributes_of(group), held.cloned().collect())
}
