//! The entities that a bundle holds: its actions and roles, and those in entities.json.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use cedar_policy_core::ast::{Entity, EntityUID, Value};
use indexmap::IndexMap;
use serde_json::value::RawValue;

use super::schema;
use super::values::{self, Attributes, Types, as_entity};
use crate::identity::Membership;
use crate::input::{Problem, Problems, SourceFile};
use crate::vocabulary::{PRINCIPAL_TYPES, Vocabulary, is_built_in};

const MAX_REPORTED: usize = 100;
const MAX_ANCESTORS: usize = 10_000;

/// Every entity here lists all of its ancestors, its tenant among them.
#[derive(Default)]
pub struct Data {
    entities: HashMap<EntityUID, Arc<Entity>>,
    memberships: HashMap<EntityUID, Vec<Membership>>,
}

/// An entity as written, and where.
type Written = (Entity, usize);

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
        let written = read(file, vocabulary, types, &mut faults)?;
        for (entity, offset) in written.values() {
            let memberships = values::memberships_of(entity);
            faults.extend(
                check_memberships(&memberships, vocabulary).err().map(|problem| (*offset, problem)),
            );
            let on_resources = types.memberships(memberships.iter(), vocabulary);
            data.memberships
                .extend((!memberships.is_empty()).then(|| (entity.uid().clone(), memberships)));
            match data.complete(entity, on_resources, &written, types) {
                Ok(entity) => drop(data.entities.insert(entity.uid().clone(), Arc::new(entity))),
                Err(why) => {
                    faults.push((*offset, Problem::error(format!("`{}` {why}", entity.uid()))))
                }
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

    #[cfg(test)]
    pub fn all(&self) -> impl Iterator<Item = &Arc<Entity>> {
        self.entities.values()
    }

    /// Adds `uid` and everything above it.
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
        entity: &Entity,
        memberships: Value,
        written: &IndexMap<EntityUID, Written>,
        types: &Types,
    ) -> Result<Entity, &'static str> {
        let mut tenants: HashSet<_> =
            entity.get("tenant").and_then(as_entity).into_iter().collect();
        let mut ancestors = HashSet::new();
        let mut pending: Vec<_> = entity.ancestors().collect();
        while let Some(uid) = pending.pop() {
            if uid == entity.uid() {
                return Err("is its own ancestor");
            } else if ancestors.len() > MAX_ANCESTORS {
                return Err("has more than 10,000 ancestors");
            } else if types.role_name(uid).is_some() {
                self.add_lineage(uid.clone(), &mut ancestors);
            } else if ancestors.insert(uid.clone())
                && let Some((parent, _)) = written.get(uid)
            {
                tenants.extend(parent.get("tenant").and_then(as_entity));
                pending.extend(parent.ancestors());
            }
        }
        if tenants.len() > 1 {
            return Err("and its ancestors have different tenants");
        }
        let mut attributes = values::attributes_of(entity);
        if let Some(tenant) = tenants.into_iter().next() {
            attributes.insert("tenant".into(), tenant.clone().into());
            ancestors.insert(tenant.clone());
        }
        // The schema promises these on every principal, also on one that is not the caller.
        if PRINCIPAL_TYPES.contains(&entity.uid().entity_type().name().basename().as_ref()) {
            attributes.insert("memberships".into(), memberships.into());
            let nothing = Value::empty_set(None);
            attributes.extend(
                ["permissions", "scopes"].map(|name| (name.into(), nothing.clone().into())),
            );
        }
        Ok(values::entity(entity.uid().clone(), attributes, ancestors))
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

/// Reads entity by entity, so that each mistake has its line.
fn read(
    file: &SourceFile,
    vocabulary: &Vocabulary,
    types: &Types,
    faults: &mut Vec<(usize, Problem)>,
) -> Result<IndexMap<EntityUID, Written>, Problem> {
    let schema = schema::parse(&schema::data_schema_text(vocabulary))?;
    let items: Vec<&RawValue> =
        serde_json::from_str(&file.text).map_err(|e| file.json_problem(&e))?;
    let mut written = IndexMap::with_capacity(items.len());
    for item in items {
        let offset = item.get().as_ptr().addr().saturating_sub(file.text.as_ptr().addr());
        let entity = read_entity(item.get(), &schema).and_then(|entity| {
            let mut roles = entity.ancestors().filter_map(|parent| types.role_name(parent));
            if let Some(role) = roles.find(|role| !vocabulary.roles.contains_key(*role)) {
                return Err(vocabulary.unknown_role(role));
            }
            drop(roles);
            let why = match entity.uid() {
                uid if types.role_name(uid).is_some() => {
                    "is a role; roles are declared in api.yaml"
                }
                uid if written.contains_key(uid) => "is listed twice",
                uid if uid.eid().escaped().is_empty() => "has an empty id",
                _ => return Ok(entity),
            };
            Err(Problem::error(format!("`{}` {why}", entity.uid())))
        });
        match entity {
            Ok(entity) => drop(written.insert(entity.uid().clone(), (entity, offset))),
            Err(problem) => faults.push((offset, problem)),
        }
    }
    Ok(written)
}

fn read_entity(json: &str, schema: &cedar_policy::Schema) -> Result<Entity, Problem> {
    let entity = cedar_policy::Entity::from_json_str(json, Some(schema)).map_err(|error| {
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |e| (*e).source());
        let message = causes.last().map(ToString::to_string).unwrap_or_default();
        let help = message
            .contains("ancestor of type `Tenant`")
            .then(|| "set its `tenant` attribute".to_owned());
        Problem::error(message.split(" at line ").next().unwrap_or_default()).maybe_help(help)
    })?;
    Ok(AsRef::<Entity>::as_ref(&entity).clone())
}
