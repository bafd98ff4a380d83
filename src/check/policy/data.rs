//! The entities that a bundle holds: its actions and roles, and those in entities.json.

use std::collections::HashSet;
use std::sync::Arc;

use cedar_policy_core::ast::{Entity, EntityUID, Value};
use foldhash::HashMap;

use super::entity_file::{self, EntityFile, ParsedEntity};
use super::values::{self, Attributes, Types, as_entity};
use crate::check::identity::Membership;
use crate::check::vocabulary::{PRINCIPAL_TYPES, Vocabulary, is_built_in};
use crate::common::input::{Problem, Problems, SourceFile};

const MAX_REPORTED: usize = 100;
const MAX_ANCESTORS: usize = 10_000;
/// Each entity lists all of its ancestors, so a chain of N entities has N²/2 in total.
const MAX_TOTAL_ANCESTORS: usize = 5_000_000;

/// Every entity here lists all of its ancestors, its tenant among them.
#[derive(Default)]
pub struct Data {
    entities: HashMap<EntityUID, Arc<Entity>>,
    memberships: HashMap<EntityUID, Vec<Membership>>,
}

impl Data {
    pub fn load(
        file: Option<&SourceFile>,
        vocabulary: &Vocabulary,
        types: &Types,
    ) -> Result<Self, Problems> {
        let mut data = Self::default();
        data.insert_plain(types.action("*"), []);
        for (name, resource) in &vocabulary.resources {
            let group = types.action(&format!("{name}:*"));
            let all = (!is_built_in(name)).then(|| types.action("*"));
            for permission in &resource.actions {
                data.insert_plain(
                    types.action(&permission.name),
                    all.iter().chain([&group]).cloned(),
                );
            }
            data.insert_plain(group, all);
        }
        for (name, role) in &vocabulary.roles {
            data.insert_plain(types.role(name), role.ancestors.iter().map(|name| types.role(name)));
        }
        let Some(file) = file else { return Ok(data) };

        let mut faults = Vec::new();
        let all = entity_file::read(file, vocabulary, types, &mut faults)?;
        data.entities.reserve(all.len());
        let mut ancestors = 0;
        for (uid, written @ ParsedEntity { offset, .. }) in &all {
            let memberships = values::read_memberships(written.get("memberships"));
            if let Err(problem) = check_memberships(&memberships, vocabulary) {
                faults.push((*offset, problem));
            }
            let on_resources = types.memberships(memberships.iter(), vocabulary);
            if !memberships.is_empty() {
                data.memberships.insert(uid.clone(), memberships);
            }
            match data.complete(uid, written, on_resources, &all, types) {
                Ok(entity) => {
                    ancestors += entity.ancestors().count();
                    data.entities.insert(entity.uid().clone(), Arc::new(entity));
                }
                Err(why) => faults.push((*offset, Problem::error(format!("`{uid}` {why}")))),
            }
            if ancestors > MAX_TOTAL_ANCESTORS {
                faults.push((
                    *offset,
                    Problem::error("the entities have over 5,000,000 ancestors in all"),
                ));
            }
            if ancestors > MAX_TOTAL_ANCESTORS || faults.len() >= MAX_REPORTED {
                break;
            }
        }
        let mut problems = Problems::default();
        for (offset, problem) in faults.into_iter().take(MAX_REPORTED) {
            problems.push(problem.at(file, offset..offset + 1));
        }
        problems.finish(Some(data))
    }

    pub fn get(&self, uid: &EntityUID) -> Option<&Arc<Entity>> {
        self.entities.get(uid)
    }

    pub fn memberships(&self, uid: &EntityUID) -> &[Membership] {
        self.memberships.get(uid).map_or(&[], Vec::as_slice)
    }

    /// Each entity with each of its memberships.
    pub fn all_memberships(&self) -> impl Iterator<Item = (&EntityUID, &Membership)> {
        self.memberships.iter().flat_map(|(uid, all)| all.iter().map(move |one| (uid, one)))
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Entity>> {
        self.entities.values()
    }

    /// The entities that attributes name, alone or in sets, with repeats.
    pub fn attribute_values(&self) -> impl Iterator<Item = &EntityUID> {
        self.all().flat_map(|entity| entity.attrs()).flat_map(|(_, v)| values::entities_in(v))
    }

    /// Adds `uid` and all of its ancestors to `ancestors`.
    pub fn add_lineage(&self, uid: EntityUID, ancestors: &mut HashSet<EntityUID>) {
        ancestors.extend(self.get(&uid).into_iter().flat_map(|known| known.ancestors()).cloned());
        ancestors.insert(uid);
    }

    fn insert_plain(&mut self, uid: EntityUID, ancestors: impl IntoIterator<Item = EntityUID>) {
        let entity = values::entity(uid.clone(), Attributes::new(), HashSet::from_iter(ancestors));
        self.entities.insert(uid, Arc::new(entity));
    }

    /// Gives an entity all its ancestors, and the tenant of whatever it is in.
    fn complete(
        &self,
        own_uid: &EntityUID,
        entity: &ParsedEntity,
        memberships: Value,
        all: &EntityFile,
        types: &Types,
    ) -> Result<Entity, &'static str> {
        let mut tenants: Vec<_> = entity.get("tenant").and_then(as_entity).into_iter().collect();
        let mut ancestors = HashSet::new();
        let mut pending: Vec<_> = entity.parents.iter().collect();
        while let Some(uid) = pending.pop() {
            if uid == own_uid {
                return Err("is its own ancestor");
            } else if types.role_name(uid).is_some() {
                self.add_lineage(uid.clone(), &mut ancestors);
            } else if ancestors.insert(uid.clone())
                && let Some(parent) = all.get(uid)
            {
                tenants.extend(parent.get("tenant").and_then(as_entity));
                pending.extend(&parent.parents);
            }
            if ancestors.len() > MAX_ANCESTORS {
                return Err("has more than 10,000 ancestors");
            }
        }
        tenants.dedup();
        if tenants.len() > 1 {
            return Err("and its ancestors have different tenants");
        }
        let mut attributes = Attributes::from_iter(entity.attributes.iter().cloned());
        if let Some(tenant) = tenants.into_iter().next() {
            attributes.insert("tenant".into(), tenant.clone().into());
            ancestors.insert(tenant.clone());
        }
        // The schema promises these on every principal, also on one that is not the caller.
        if PRINCIPAL_TYPES.contains(&own_uid.entity_type().name().basename().as_ref()) {
            attributes.insert("memberships".into(), memberships.into());
            let nothing = Value::empty_set(None);
            attributes.extend(
                ["permissions", "scopes"].map(|name| (name.into(), nothing.clone().into())),
            );
        }
        Ok(values::entity(own_uid.clone(), attributes, ancestors))
    }
}

fn check_memberships(memberships: &[Membership], vocabulary: &Vocabulary) -> Result<(), Problem> {
    if memberships
        .iter()
        .any(|membership| membership.tenant.is_none() && membership.resource.is_none())
    {
        return Err(Problem::error("a membership needs a `tenant` or a `resource`"));
    }
    let mut roles = memberships.iter().flat_map(|membership| &membership.roles);
    roles
        .find(|role| !vocabulary.roles.contains_key(*role))
        .map_or(Ok(()), |role| Err(vocabulary.unknown_role(role)))
}
