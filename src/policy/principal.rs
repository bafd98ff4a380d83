//! The caller as Cedar sees it, in the tenant that the request acts in.

use std::collections::HashSet;
use std::sync::Arc;

use cedar_policy_core::ast::{Entity, EntityUID, PartialValue, Value, ValueKind};
use indexmap::IndexSet;

use super::Policies;
use super::values::{self, as_entity};
use crate::identity::{Caller, Membership};
use crate::refusal::{Reason, Refusal};

pub struct Principal {
    pub(super) entity: Arc<Entity>,
    /// The tenant that the caller belongs to for this request.
    pub tenant: Option<String>,
    /// The declared roles that hold there, without those that they inherit.
    pub roles: Vec<String>,
    /// The declared permissions that hold there.
    pub permissions: Vec<String>,
}

impl Principal {
    /// Roughly the heap that this takes, for bounding caches.
    pub fn weight(&self) -> usize {
        let in_sets = self.entity.attrs().map(|(_, value)| match value {
            PartialValue::Value(Value { value: ValueKind::Set(set), .. }) => set.len(),
            _ => 1,
        });
        1500 + 200 * (self.entity.ancestors().count() + in_sets.sum::<usize>())
    }

    /// By any way: the credential, a membership, a group or inheritance.
    pub fn holds_role(&self, role: &str) -> bool {
        let is_role =
            |uid: &&EntityUID| AsRef::<str>::as_ref(&uid.entity_type().name().basename()) == "Role";
        self.entity.ancestors().filter(is_role).any(|uid| AsRef::<str>::as_ref(uid.eid()) == role)
    }
}

impl Policies {
    /// The tenant of a request that names none: the credential's, or else the only one that the
    /// caller is a member of.
    pub fn home_tenant<'c>(&'c self, caller: &'c Caller) -> Option<&'c str> {
        caller.tenant.as_deref().or_else(|| {
            let mut tenants = self.memberships(caller).filter_map(tenant_joined);
            tenants.next().filter(|first| tenants.all(|other| other == *first))
        })
    }

    /// A member who acts in a tenant other than the credential's own has only that membership's
    /// roles, and those that cross tenants.
    pub fn principal(&self, caller: &Caller, acting: Option<&str>) -> Result<Principal, Refusal> {
        let (types, vocabulary) = (&self.types, &self.vocabulary);
        let uid = types.uid(caller.type_name(), &caller.id)?;
        let joined =
            || self.memberships(caller).filter(|m| acting.is_some() && tenant_joined(m) == acting);
        let tenant = if joined().next().is_some() { acting } else { caller.tenant.as_deref() };
        let is_at_home = tenant == caller.tenant.as_deref()
            && (tenant.is_some() || self.memberships(caller).all(|m| tenant_joined(m).is_none()));
        let holds = |role: &str| {
            vocabulary.roles.contains_key(role) && (is_at_home || vocabulary.crosses_tenants(role))
        };

        let own_roles = caller.roles.iter().filter(|role| holds(role));
        let is_local = |role: &&String| {
            vocabulary.roles.contains_key(*role) && !vocabulary.crosses_tenants(role)
        };
        let roles: IndexSet<_> =
            own_roles.chain(joined().flat_map(|m| &m.roles).filter(is_local)).cloned().collect();
        let permissions =
            caller.permissions.iter().filter(|name| is_at_home && vocabulary.is_grant(name));
        let permissions: Vec<_> = permissions.cloned().collect();

        let is_vouched_for = caller.memberships.iter().any(|m| tenant_joined(m) == tenant);
        let stored = self
            .stored(caller, caller.tenant.as_deref())
            .or_else(|| self.stored(caller, tenant).filter(|_| is_vouched_for));
        let mut ancestors: HashSet<_> =
            stored.into_iter().flat_map(|s| s.ancestors()).cloned().collect();
        caller
            .groups
            .iter()
            .for_each(|group| self.data.add_lineage(types.group(group), &mut ancestors));
        ancestors.retain(|above| {
            types.tenant_name(above).is_none() && types.role_name(above).is_none_or(holds)
        });
        let inherited = Vec::from_iter(
            ancestors.iter().filter_map(|above| types.role_name(above)).map(str::to_owned),
        );
        if let Some(role) = inherited.iter().find(|role| caller.barred_roles.contains(role)) {
            return Err(Reason::BadClaim
                .because(format!("entity data gives `{role}` to a limited provider's caller")));
        }
        roles
            .iter()
            .chain(&inherited)
            .for_each(|role| self.data.add_lineage(types.role(role), &mut ancestors));

        let mut attributes = stored.map(|stored| values::attributes_of(stored)).unwrap_or_default();
        attributes.remove("tenant");
        let mut set = |name: &str, value: Value| attributes.insert(name.into(), value.into());
        set(
            "permissions",
            Value::set(permissions.iter().map(|name| types.action(name).into()), None),
        );
        set("scopes", Value::set(caller.scopes.iter().map(|scope| scope.as_str().into()), None));
        let applying = self
            .memberships(caller)
            .filter(|m| m.tenant.is_none() || m.tenant.as_deref() == tenant);
        set("memberships", types.memberships(applying, vocabulary));
        if let Some(email) = &caller.email {
            set("email", email.as_str().into());
        }
        if let Some(tenant) = tenant.map(|tenant| types.tenant(tenant)) {
            set("tenant", tenant.clone().into());
            ancestors.insert(tenant);
        }
        for (name, claim) in &caller.attributes {
            let Some(declared) = vocabulary.principal_attributes.get(name) else { continue };
            // Dropping it instead would switch off a `forbid` that tests for it.
            let value = declared.read_json(claim).ok_or_else(|| {
                Reason::BadClaim.because(format!("attribute `{name}` is not a {declared}"))
            })?;
            set(name, types.value(&value)?);
        }
        let entity = Arc::new(values::entity(uid, attributes, ancestors));
        Ok(Principal {
            entity,
            tenant: tenant.map(str::to_owned),
            roles: roles.into_iter().collect(),
            permissions,
        })
    }

    /// What entities.json says of this caller in one tenant does not hold for a credential of another.
    fn stored(&self, caller: &Caller, within: Option<&str>) -> Option<&Arc<Entity>> {
        let stored = self.data.get(&self.types.uid(caller.type_name(), &caller.id).ok()?)?;
        let tenant = stored
            .get("tenant")
            .and_then(as_entity)
            .and_then(|tenant| self.types.tenant_name(tenant));
        tenant.is_none_or(|tenant| within == Some(tenant)).then_some(stored)
    }

    fn memberships<'c>(&'c self, caller: &'c Caller) -> impl Iterator<Item = &'c Membership> {
        let listed = self
            .stored(caller, caller.tenant.as_deref())
            .into_iter()
            .flat_map(|stored| self.data.memberships(stored.uid()));
        let is_within_reach =
            |m: &&Membership| !caller.is_pinned || m.tenant.is_none() || m.tenant == caller.tenant;
        caller.memberships.iter().chain(listed.filter(is_within_reach))
    }
}

/// A role on one resource of a tenant is no membership of that tenant.
fn tenant_joined(membership: &Membership) -> Option<&str> {
    membership.tenant.as_deref().filter(|_| membership.resource.is_none())
}
