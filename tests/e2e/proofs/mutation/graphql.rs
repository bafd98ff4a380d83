//! One GraphQL endpoint, with its rules and its persisted documents.

use super::routes::{MODES, random_demand};
use super::*;

const FIELDS: [Name; 4] = ["Query.doc", "Query.me", "Mutation.edit", "Mutation.rename"];
pub const DOCUMENT_IDS: [Name; 3] = ["a", "b", "c"];
pub const DOCUMENTS: [Name; 7] = [
    "query ($id: ID, $org: ID) { doc(id: $id, org: $org) }",
    "query ($id: ID, $org: ID) { me(id: $id, org: $org) }",
    "query ($id: ID, $org: ID) { me doc(id: $id, org: $org) }",
    "mutation ($id: ID, $org: ID) { edit(id: $id, org: $org) }",
    "mutation ($id: ID, $org: ID) { rename(id: $id, org: $org) }",
    "mutation ($id: ID, $org: ID) { rename edit(id: $id, org: $org) }",
    "{ __typename }",
];

#[derive(Clone, PartialEq)]
pub struct Endpoint {
    rules: BTreeMap<Name, Rule>,
    mode: Option<Name>,
    reads_tenant_header: bool,
    manifest: BTreeMap<Name, Name>,
    takes_only_listed: bool,
}

#[derive(Clone, PartialEq)]
struct Rule {
    demand: Value,
    reads_id: bool,
    reads_tenant: bool,
}

impl Endpoint {
    pub fn random(random: &mut Rng) -> Self {
        Self {
            rules: FIELDS.map(|field| (field, Rule::random(random))).into(),
            mode: seldom(random, 4, &MODES),
            reads_tenant_header: random.u8(..8) == 0,
            manifest: ["a", "b"].map(|id| (id, one_of(random, &DOCUMENTS))).into(),
            takes_only_listed: random.u8(..5) == 0,
        }
    }

    pub fn mutate(&mut self, random: &mut Rng) {
        let (field, id) = (one_of(random, &FIELDS), one_of(random, &DOCUMENT_IDS));
        match (random.u8(..12), self.rules.get_mut(field)) {
            (0..2, Some(rule)) => rule.demand = random_demand(random),
            (2, Some(rule)) => rule.reads_id ^= true,
            (3, Some(rule)) => rule.reads_tenant ^= true,
            (4, Some(_)) => drop(self.rules.remove(field)),
            (0..5, None) => drop(self.rules.insert(field, Rule::random(random))),
            (5, _) => self.mode = seldom(random, 2, &MODES),
            (6, _) => self.reads_tenant_header ^= true,
            (7, _) => self.takes_only_listed ^= true,
            (8, _) => drop(self.manifest.remove(id)),
            (9, _) => {
                let documents = self.manifest.values().rev().copied();
                self.manifest = self.manifest.keys().copied().zip(documents).collect();
            }
            _ => drop(self.manifest.insert(id, one_of(random, &DOCUMENTS))),
        }
    }

    pub fn manifest(&self) -> Value {
        json!(self.manifest)
    }

    pub fn to_json(&self) -> Value {
        let fields = self.rules.iter().map(|(field, rule)| (*field, rule.to_json()));
        let tenant = json!({"from": "header.x-org", "optional": true});
        changed(
            json!({"path": "/graphql", "fields": Value::from_iter(fields)}),
            json!({
                "mode": self.mode,
                "tenant": self.reads_tenant_header.then_some(tenant),
                "persisted": {"manifest": "persisted.json", "only": self.takes_only_listed},
            }),
        )
    }
}

impl Rule {
    fn random(random: &mut Rng) -> Self {
        Self { demand: random_demand(random), reads_id: random.bool(), reads_tenant: random.bool() }
    }

    fn to_json(&self) -> Value {
        let argument = |is_read: bool, name: &str| {
            let is_read = is_read && !self.demand["permission"].is_null();
            is_read.then(|| json!({"from": name, "optional": true}))
        };
        let (id, tenant) =
            (argument(self.reads_id, "args.id"), argument(self.reads_tenant, "args.org"));
        changed(self.demand.clone(), json!({"id": id, "tenant": tenant}))
    }
}
