//! The entities that a bundle holds: its actions and roles, and those in its entity data.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use cedar_policy_core::ast::{Entity, EntityUID, PartialValue, Value};
use foldhash::HashMap;

use super::entity_file::{self, Place};
use super::listed::{Listed, ListedSet, Named, References};
use super::schema::TENANT_MEMBERSHIPS;
use super::values::{self, Types};
use crate::check::identity::Membership;
use crate::check::vocabulary::{PRINCIPAL_TYPES, Vocabulary, is_built_in};
use crate::common::cache::ByteCache;
use crate::common::input::{Problem, Problems, SourceFile};

const MAX_REPORTED: usize = 100;
const MAX_ANCESTORS: usize = 10_000;
/// Each entity lists all of its ancestors, so a chain of N entities has N²/2 in total.
const MAX_TOTAL_ANCESTORS: usize = 5_000_000;
const CACHE_BYTES: u64 = 8 << 20;
/// Roughly what Cedar's form of an entity takes, and what it takes for each ancestor or attribute.
const ENTITY_BYTES: usize = 2500;
const PART_BYTES: usize = 200;

/// Every entity here lists all of its ancestors, its tenant among them.
pub struct Data {
    entities: ListedSet,
    memberships: HashMap<EntityUID, Vec<Membership>>,
    /// Cedar's form of the entities that policies have needed lately, by their addresses.
    built: ByteCache<usize, Arc<Entity>>,
}

impl Data {
    /// `check` sees each entity of the files once all are known. Its faults go to `problems`, with
    /// the warnings.
    pub fn load(
        files: &[SourceFile],
        vocabulary: &Vocabulary,
        types: &Types,
        check: impl Fn(&Listed, &Self) -> Result<(), String>,
        problems: &mut Problems,
    ) -> Result<Self, Problems> {
        let mut data = Self {
            entities: ListedSet::default(),
            memberships: HashMap::default(),
            built: ByteCache::new(CACHE_BYTES, ENTITY_BYTES as u64),
        };
        let references = &mut References::default();
        let mut insert_plain = |uid, ancestors: Vec<EntityUID>| {
            data.entities.insert(Listed::new(uid, [], &ancestors, references));
        };
        insert_plain(types.action("*"), Vec::new());
        let groups_above = |name| vocabulary.action_groups.above(name).map(|up| types.action(up));
        for name in vocabulary.action_groups.names() {
            insert_plain(types.action(name), groups_above(name).collect());
        }
        for (name, resource) in &vocabulary.resources {
            let group = types.action(&format!("{name}:*"));
            let all = (!is_built_in(name)).then(|| types.action("*"));
            for permission in &resource.actions {
                insert_plain(
                    types.action(&permission.name),
                    (all.iter().chain([&group]).cloned())
                        .chain(groups_above(&permission.name))
                        .collect(),
                );
            }
            insert_plain(group, Vec::from_iter(all));
        }
        for (name, role) in &vocabulary.roles {
            insert_plain(
                types.role(name),
                role.ancestors.iter().map(|name| types.role(name)).collect(),
            );
        }
        if files.is_empty() {
            return Ok(data);
        }

        let mut faults = Vec::new();
        let all = entity_file::read(files, vocabulary, types, references, &mut faults)?;
        let (mut faults, mut mild): (Vec<_>, Vec<_>) =
            faults.into_iter().partition(|(_, p)| p.is_error());
        data.entities.reserve_exact(all.entities.len());
        let mut ancestors = 0;
        let nothing = Arc::new(PartialValue::from(Value::empty_set(None)));
        for (written, place) in all.entities.iter().zip(&all.places) {
            let uid = written.uid();
            let mut memberships =
                read_credential_parts(written, vocabulary).unwrap_or_else(|problem| {
                    faults.push((*place, problem));
                    Vec::new()
                });
            // The empty name stands for a tenant that nobody belongs to.
            if memberships.extract_if(.., |one| one.tenant.as_deref() == Some("")).count() > 0 {
                let warning =
                    Problem::warning("a membership of a tenant without a name is ignored");
                mild.push((*place, warning));
            }
            let on_resources = match memberships.is_empty() {
                true => nothing.clone(),
                false => Arc::new(types.memberships(memberships.iter(), vocabulary).into()),
            };
            let of_principal =
                [("memberships", &on_resources), ("permissions", &nothing), ("scopes", &nothing)];
            if !memberships.is_empty() {
                data.memberships.insert(uid.clone(), memberships);
            }
            match data.complete(
                written,
                of_principal,
                &all.entities,
                (vocabulary, types),
                references,
            ) {
                Ok(entity) => {
                    ancestors += entity.ancestors().len();
                    data.entities.replace(entity);
                }
                Err(why) => faults.push((*place, Problem::error(format!("`{uid}` {why}")))),
            }
            if ancestors > MAX_TOTAL_ANCESTORS {
                faults.push((
                    *place,
                    Problem::error("the entities have over 5,000,000 ancestors in all"),
                ));
            }
            if ancestors > MAX_TOTAL_ANCESTORS || faults.len() >= MAX_REPORTED {
                break;
            }
        }
        problems.append(to_problems(mild, files));
        let data = to_problems(faults, files).finish(Some(data))?;
        // They follow the actions and roles, in the files' order.
        let listed = data.all().skip(data.entities.len().saturating_sub(all.places.len()));
        let faults = listed.zip(all.places).filter_map(|(entity, place)| {
            check(entity, &data).err().map(|why| (place, Problem::error(why)))
        });
        problems.append(to_problems(faults, files));
        Ok(data)
    }

    pub fn get(&self, uid: &EntityUID) -> Option<&Listed> {
        self.entities.get(&Named::of(uid)).filter(|listed| listed.uid() == uid)
    }

    pub fn named(&self, type_name: &str, id: &str) -> Option<&Listed> {
        self.entities.get(&Named(type_name, id))
    }

    /// Cedar's form of one of these entities, which stay where they are once loaded.
    pub fn entity(&self, listed: &Listed) -> Arc<Entity> {
        let address = std::ptr::from_ref(listed).addr();
        self.built.get(&address).unwrap_or_else(|| {
            let bytes =
                ENTITY_BYTES + PART_BYTES * (listed.ancestors().len() + listed.attrs().count());
            let entity = listed.to_entity();
            self.built.insert(address, entity.clone(), bytes);
            entity
        })
    }

    pub fn memberships(&self, uid: &EntityUID) -> &[Membership] {
        self.memberships.get(uid).map_or(&[], Vec::as_slice)
    }

    /// Each entity with each of its memberships.
    pub fn all_memberships(&self) -> impl Iterator<Item = (&EntityUID, &Membership)> {
        self.memberships.iter().flat_map(|(uid, all)| all.iter().map(move |one| (uid, one)))
    }

    pub fn all(&self) -> impl Iterator<Item = &Listed> {
        self.entities.iter()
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

    /// Gives an entity all its ancestors, and the tenant of whatever it is in.
    fn complete(
        &self,
        entity: &Listed,
        of_principal: [(&str, &Arc<PartialValue>); 3],
        all: &ListedSet,
        (vocabulary, types): (&Vocabulary, &Types),
        references: &mut References,
    ) -> Result<Listed, &'static str> {
        let own_uid = entity.uid();
        let mut tenants = Vec::from_iter(entity.tenant());
        let mut ancestors = HashSet::new();
        let mut pending = Vec::from_iter(entity.ancestors());
        while let Some(uid) = pending.pop() {
            if uid == own_uid {
                return Err("is its own ancestor");
            } else if types.role_name(uid).is_some() {
                self.add_lineage(uid.clone(), &mut ancestors);
            } else if ancestors.insert(uid.clone())
                && let Some(parent) = all.get(&Named::of(uid))
            {
                tenants.extend(parent.tenant());
                pending.extend(parent.ancestors());
            }
            if ancestors.len() > MAX_ANCESTORS {
                return Err("has more than 10,000 ancestors");
            }
        }
        tenants.dedup();
        if tenants.len() > 1 {
            return Err("and its ancestors have different tenants");
        }
        let mut attributes = BTreeMap::from_iter(entity.shared_attributes());
        if let Some(tenant) = tenants.into_iter().next() {
            attributes.insert("tenant".into(), references.value(tenant.clone().into()));
            ancestors.insert(tenant.clone());
        }
        // The schema promises these on every principal, also on one that is not the caller.
        if PRINCIPAL_TYPES.contains(&own_uid.entity_type().name().basename().as_ref()) {
            attributes.extend(of_principal.map(|(name, value)| (name.into(), value.clone())));
            if !vocabulary.principal.attributes.contains_key(TENANT_MEMBERSHIPS) {
                attributes.remove(TENANT_MEMBERSHIPS);
            }
        }
        Ok(Listed::new(own_uid.clone(), attributes, &ancestors, references))
    }
}

fn to_problems(
    faults: impl IntoIterator<Item = (Place, Problem)>,
    files: &[SourceFile],
) -> Problems {
    let mut problems = Problems::default();
    for (Place { file, offset }, problem) in faults.into_iter().take(MAX_REPORTED) {
        problems.push(match files.get(file) {
            Some(file) => problem.at(file, offset..offset + 1),
            None => problem,
        });
    }
    problems
}

/// A listed principal's memberships. Cedar's own tools want it to have `permissions` and `scopes`
/// too, which may only be empty.
fn read_credential_parts(
    entity: &Listed,
    vocabulary: &Vocabulary,
) -> Result<Vec<Membership>, Problem> {
    if !PRINCIPAL_TYPES.contains(&Named::of(entity.uid()).0) {
        return Ok(Vec::new());
    }
    let is_filled = |name: &&str| {
        entity.get(name).and_then(values::known).is_some_and(|set| *set != Value::empty_set(None))
    };
    if let Some(name) = ["permissions", "scopes"].into_iter().find(is_filled) {
        return Err(Problem::error(format!(
            "`{name}` come from a credential, so must be empty here"
        )));
    }
    let mut memberships = values::read_memberships(entity.get("memberships"));
    if !vocabulary.principal.attributes.contains_key(TENANT_MEMBERSHIPS) {
        memberships.extend(values::read_memberships(entity.get(TENANT_MEMBERSHIPS)));
    }
    check_memberships(&memberships, vocabulary).map(|()| memberships)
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
