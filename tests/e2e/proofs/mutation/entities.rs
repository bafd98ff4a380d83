//! Entity data about users, groups, teams, documents and folders.

use super::*;

pub const RESOURCE_IDS: [Name; 2] = ["1", "2"];

pub const TEAMS: [Name; 2] = ["red", "blue"];

type Uid = (Name, Name);

#[derive(Clone, Default, PartialEq)]
pub struct Entities(BTreeMap<Uid, Entity>);

#[derive(Clone, Default, PartialEq)]
pub struct Entity {
    pub tenant: Option<Name>,
    parents: Vec<Uid>,
    attributes: BTreeMap<Name, Value>,
    /// The value of the tag `desk`.
    desk: Option<Name>,
    /// A role in a tenant or on a document.
    memberships: Vec<(Uid, Name)>,
}

impl Entities {
    pub fn random(random: &mut Rng) -> Self {
        let mut entities = Self::default();
        TEAMS.into_iter().for_each(|team| entities.set(("Team", team), "rank", json!(1)));
        (0..22).for_each(|_| entities.mutate(random));
        entities
    }

    pub fn mutate(&mut self, random: &mut Rng) {
        let (user, group) =
            (("User", one_of(random, &SUBJECTS)), ("Group", one_of(random, &GROUPS)));
        let [doc, folder] = ["Doc", "Folder"].map(|kind| (kind, one_of(random, &RESOURCE_IDS)));
        let (tenant, role) = (one_of(random, &TENANTS), one_of(random, &ROLES));
        let ordinary = one_of(random, &ROLES[..3]);
        let team = ("Team", one_of(random, &TEAMS));
        match random.u8(..23) {
            16 => toggle(&mut self.entry(user).parents, team),
            17 => toggle(&mut self.entry(("Team", "blue")).parents, ("Team", "red")),
            18 => self.set(team, "rank", json!(random.u8(1..3))),
            19 => self.set(doc, "acl", json!({"crew": uid(team)})),
            20 => self.set(doc, "crew", uid(team)),
            21..23 => {
                self.entry(one_of(random, &[user, doc])).desk = seldom(random, 2, &["a", "b"])
            }
            0 => toggle(&mut self.entry(user).parents, ("Role", role)),
            1 => toggle(&mut self.entry(user).parents, group),
            2 => toggle(&mut self.entry(group).parents, ("Role", ordinary)),
            3 => toggle(&mut self.entry(doc).parents, folder),
            4..6 => toggle(&mut self.entry(user).memberships, (("Tenant", tenant), role)),
            6 => toggle(&mut self.entry(user).memberships, (doc, ordinary)),
            7 => {
                self.entry(one_of(random, &[user, doc, doc, folder])).tenant =
                    seldom(random, 2, &TENANTS)
            }
            8 => self.set(user, "level", json!(random.u8(1..4))),
            9 => self.set(doc, "owner", uid(user)),
            10..12 => self.set(doc, "team", uid(group)),
            12 => self.set(doc, "locked", json!(random.bool())),
            13 => {
                let readers = some_of(random, 2, &SUBJECTS).into_iter().map(|id| uid(("User", id)));
                self.set(doc, "readers", readers.collect());
            }
            14 => drop(self.entry(one_of(random, &[user, doc])).attributes.pop_first()),
            _ => drop(self.0.remove(&one_of(random, &[user, group, doc, folder]))),
        }
    }

    pub fn get(&self, entity: Uid) -> Option<&Entity> {
        self.0.get(&entity)
    }

    /// The roles that it is in, itself or through its groups.
    pub fn roles_of(&self, entity: Uid) -> Vec<Name> {
        let roles = |parent: &Uid| match parent {
            ("Role", role) => vec![*role],
            _ => self.roles_of(*parent),
        };
        self.get(entity).iter().flat_map(|entity| &entity.parents).flat_map(roles).collect()
    }

    /// Pairs of a tenant and a role.
    pub fn memberships_of(&self, entity: Uid) -> Vec<(Name, Name)> {
        let all = self.get(entity).into_iter().flat_map(|entity| &entity.memberships);
        all.filter(|((kind, _), _)| *kind == "Tenant").map(|((_, id), role)| (*id, *role)).collect()
    }

    pub fn to_json(&self) -> Value {
        let membership = |(place, role): &(Uid, Name)| {
            let key = if place.0 == "Tenant" { "tenant" } else { "resource" };
            json!({key: uid(*place), "role": uid(("Role", role))})
        };
        let entity = |(own, entity): (&Uid, &Entity)| {
            let memberships = Vec::from_iter(entity.memberships.iter().map(membership));
            let built_in = json!({
                "tenant": entity.tenant.map(|tenant| uid(("Tenant", tenant))),
                "memberships": (!memberships.is_empty()).then_some(memberships),
            });
            let parents = Value::from_iter(entity.parents.iter().copied().map(uid));
            let attributes = changed(json!(entity.attributes), built_in);
            let tags = json!({"tags": entity.desk.map(|desk| json!({"desk": desk}))});
            changed(json!({"uid": uid(*own), "attrs": attributes, "parents": parents}), tags)
        };
        self.0.iter().map(entity).collect()
    }

    fn entry(&mut self, entity: Uid) -> &mut Entity {
        self.0.entry(entity).or_default()
    }

    fn set(&mut self, entity: Uid, attribute: Name, value: Value) {
        self.entry(entity).attributes.insert(attribute, value);
    }
}

fn uid((kind, id): Uid) -> Value {
    json!({"type": kind, "id": id})
}
