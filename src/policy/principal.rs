//! The caller as Cedar sees it.

use std::collections::HashSet;
use std::sync::Arc;

use cedar_policy_core::ast::{Entity, Value};

use super::Policies;
use super::values::{self, as_entity};
use crate::identity::Caller;
use crate::refusal::{Reason, Refusal};

pub struct Principal {
    pub(super) entity: Arc<Entity>,
    /// The credential's roles that the bundle declares, without those that they inherit.
    pub roles: Vec<String>,
    /// The credential's permissions that the bundle declares.
    pub permissions: Vec<String>,
}

impl Policies {
    pub fn principal(&self, caller: &Caller) -> Result<Principal, Refusal> {
        let (types, vocabulary) = (&self.types, &self.vocabulary);
        let uid = types.uid(caller.type_name(), &caller.id)?;
        let tenant = caller.tenant.as_deref().map(|tenant| types.tenant(tenant));
        // What entities.json says of this caller in one tenant does not hold in another.
        let stored = self.data.get(&uid).filter(|stored| {
            stored.get("tenant").and_then(as_entity).is_none_or(|own| Some(own) == tenant.as_ref())
        });
        let mut attributes = stored.map(|stored| values::attributes_of(stored)).unwrap_or_default();
        let mut ancestors: HashSet<_> =
            stored.into_iter().flat_map(|s| s.ancestors()).cloned().collect();

        let roles = caller.roles.iter().filter(|role| vocabulary.roles.contains_key(*role));
        let roles: Vec<_> = roles.cloned().collect();
        let groups = caller.groups.iter().map(|group| types.group(group));
        for parent in roles.iter().map(|role| types.role(role)).chain(groups) {
            self.data.add_lineage(parent, &mut ancestors);
        }
        let permissions = caller.permissions.iter().filter(|name| vocabulary.is_grant(name));
        let permissions: Vec<_> = permissions.cloned().collect();

        let mut set = |name: &str, value: Value| attributes.insert(name.into(), value.into());
        set(
            "permissions",
            Value::set(permissions.iter().map(|name| types.action(name).into()), None),
        );
        set("scopes", Value::set(caller.scopes.iter().map(|scope| scope.as_str().into()), None));
        if let Some(email) = &caller.email {
            set("email", email.as_str().into());
        }
        if let Some(tenant) = tenant {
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
        Ok(Principal {
            entity: Arc::new(values::entity(uid, attributes, ancestors)),
            roles,
            permissions,
        })
    }
}
