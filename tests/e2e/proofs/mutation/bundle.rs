//! A whole bundle, and one random change to it.

use std::fmt;

use super::claims::INVARIANTS;
use super::entities::Entities;
use super::graphql::Endpoint;
use super::mcp::Mcp;
use super::policies::Policies;
use super::routes::Route;
use super::types::{TEMPLATES, Types};
use super::*;

#[derive(Clone, PartialEq)]
pub struct Bundle {
    /// Pairs of a role and one that it inherits, which comes before it in `ROLES`.
    inheritance: Vec<(Name, Name)>,
    cross_tenant: Vec<Name>,
    has_suffix: bool,
    pub routes: Vec<Route>,
    pub endpoint: Endpoint,
    pub mcp: Mcp,
    types: Types,
    policies: Policies,
    pub entities: Entities,
}

impl Bundle {
    pub fn random(random: &mut Rng) -> Self {
        Self {
            inheritance: vec![("admin", "viewer"), ("support", "viewer")],
            cross_tenant: vec!["support", "super_admin"],
            has_suffix: random.u8(..3) == 0,
            routes: Route::several(random),
            endpoint: Endpoint::random(random),
            mcp: Mcp::random(random),
            types: Types::random(random),
            policies: Policies::random(random),
            entities: Entities::random(random),
        }
    }

    /// Only one thing changes, because a change that `diff` calls wider would hide one that it missed.
    pub fn mutated(&self, random: &mut Rng) -> Self {
        let mut new = self.clone();
        while new.files() == self.files() {
            match random.u8(..23) {
                0 => {
                    let heir = random.usize(1..ROLES.len());
                    toggle(&mut new.inheritance, (ROLES[heir], one_of(random, &ROLES[..heir])));
                }
                1 => toggle(&mut new.cross_tenant, one_of(random, &ROLES)),
                2..6 => Route::mutate(&mut new.routes, random),
                6..9 => new.endpoint.mutate(random),
                9..12 => new.policies.mutate(random),
                12..15 => new.mcp.mutate(random),
                15..18 => new.types.mutate(random),
                _ => new.entities.mutate(random),
            }
        }
        new
    }

    /// Whether `role` is `wanted`, or inherits it.
    pub fn gives(&self, role: Name, wanted: Name) -> bool {
        let mut inherited = self.inheritance.iter().filter(|(heir, _)| *heir == role);
        role == wanted || inherited.any(|(_, parent)| self.gives(parent, wanted))
    }

    pub fn crosses_tenants(&self, role: Name) -> bool {
        self.cross_tenant.iter().any(|crossing| self.gives(role, crossing))
    }

    pub fn write(&self, workspace: &Workspace, folder: &str) {
        for (name, text) in self.files() {
            workspace.write(&format!("{folder}/{name}"), text);
        }
    }

    fn files(&self) -> [(Name, String); 7] {
        let role = |name: Name| {
            let inherits = self.inheritance.iter().filter(|(heir, _)| *heir == name);
            let inherits = Value::from_iter(inherits.map(|(_, parent)| *parent));
            (name, json!({"inherits": inherits, "cross_tenant": self.crosses_tenants(name)}))
        };
        let api = json!({
            "version": 1,
            "types": "types.cedarschema",
            "links": "links.json",
            "resources": {
                "folders": {"actions": ["read"]},
                "docs": {"actions": ["read", "write"], "type": "Doc"},
            },
            "roles": Value::from_iter(ROLES.map(role)),
            "principal": {"member_of": "Doc", "in": ["Team"], "tags": "String", "attributes": {"level": "Long"}},
            "context": {"amount": "Long"},
            "path_suffixes": Vec::from_iter(self.has_suffix.then_some(".json")),
            "routes": Value::from_iter(self.routes.iter().map(Route::to_json)),
            "graphql": [self.endpoint.to_json()],
            "mcp": [self.mcp.to_json()],
        });
        [
            ("api.yaml", api.to_string()),
            ("persisted.json", self.endpoint.manifest().to_string()),
            ("types.cedarschema", self.types.schema()),
            ("links.json", self.types.links().to_string()),
            ("main.cedar", format!("{}{TEMPLATES}", self.policies)),
            ("entities.json", self.entities.to_json().to_string()),
            ("invariants/all.cedar", INVARIANTS.to_owned()),
        ]
    }
}

impl fmt::Display for Bundle {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.files()[..6].iter().try_for_each(|(name, text)| write!(f, "\n--- {name}\n{text}"))
    }
}
