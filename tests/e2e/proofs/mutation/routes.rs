//! Routes that overlap, with literals that need care.

use super::*;

const METHODS: [Name; 5] = ["GET", "GET", "POST", "HEAD", "ANY"];
const PREFIXES: [Name; 5] = ["/docs", "/docs", "/orgs/{org}/docs", "/orgs/{org}/docs", "/graphql"];
const TEMPLATES: [Name; 5] = ["", "/{id}", "/{id}", "/{id}/notes", "/**"];
/// What may take the place of `/{id}`.
const VARIANTS: [Name; 7] = [
    "/{id}:purge",
    "/{id}.json",
    "/{id}.{format}",
    "/v{id}",
    "/{id=**}",
    "/{id=**}.json",
    "/1.json",
];
pub const QUERIES: [Name; 3] = ["view=all", "view", "dry"];
pub const LITERALS: [Name; 9] =
    ["/1", "/notes", "/Notes", "/all:purge", "/@me", "/a,b=c", "/$count", "/caf%C3%A9", "/a%20b"];
pub const HOSTS: [Name; 3] = ["api.test", "{org}.test", "**.test"];
pub const MODES: [Name; 3] = ["enforce", "audit", "audit_all"];

#[derive(Clone, PartialEq)]
pub struct Route {
    pub method: Name,
    pub path: String,
    pub query: Option<Name>,
    host: Option<Name>,
    demand: Value,
    mode: Option<Name>,
    credential: Option<Name>,
    has_step_up: bool,
    tenant: Value,
    reads_id: bool,
    reads_owner: bool,
    /// Where `context.amount` comes from.
    amount: Option<Name>,
}

impl Route {
    pub fn several(random: &mut Rng) -> Vec<Self> {
        let mut routes = Vec::<Self>::new();
        for _ in 0..8 {
            let route = Self::random(random);
            if routes.iter().all(|other| other.path != route.path) {
                routes.push(route);
            }
        }
        routes
    }

    pub fn mutate(routes: &mut Vec<Self>, random: &mut Rng) {
        let (position, other) = (random.usize(..routes.len()), Self::random(random));
        let (is_last, route) = (routes.len() == 1, &mut routes[position]);
        match random.u8(..20) {
            0 => route.method = other.method,
            1 => route.host = seldom(random, 2, &HOSTS),
            2..4 => route.demand = other.demand,
            4 => route.mode = seldom(random, 2, &MODES),
            5 => route.credential = seldom(random, 2, &["jwt", "api_key"]),
            6 => route.tenant = other.tenant,
            7 => route.reads_id ^= true,
            8 => route.reads_owner ^= true,
            9 => {
                let path = route.path.replace("/{id}", one_of(random, &LITERALS));
                let beside = Self { path, demand: other.demand, ..route.clone() };
                routes.push(beside);
            }
            13..16 => {
                let path = route.path.replace("/{id}", one_of(random, &VARIANTS));
                let beside = Self { path, demand: other.demand, ..route.clone() };
                routes.push(beside);
            }
            16 => {
                let beside = Self {
                    query: Some(one_of(random, &QUERIES)),
                    demand: other.demand,
                    ..route.clone()
                };
                routes.push(beside);
            }
            18 => route.has_step_up ^= true,
            17 => route.amount = seldom(random, 2, &["body.amount", "query.amount"]),
            10..13 if !is_last => drop(routes.remove(position)),
            _ => routes.push(other),
        }
    }

    fn random(random: &mut Rng) -> Self {
        let prefix = one_of(random, &PREFIXES);
        let tail = seldom(random, 3, &LITERALS).unwrap_or_else(|| one_of(random, &TEMPLATES));
        let tenants = [
            json!("host.org"),
            json!("header.x-org"),
            json!({"from": "query.org", "optional": true}),
        ];
        Self {
            method: one_of(random, &METHODS),
            path: match (prefix, tail) {
                ("/graphql", "") => "/**".to_owned(),
                _ => format!("{prefix}{tail}")
                    .replace("/{id}", seldom(random, 3, &VARIANTS).unwrap_or("/{id}")),
            },
            query: seldom(random, 8, &QUERIES),
            amount: seldom(random, 6, &["body.amount", "query.amount"]),
            host: seldom(random, 6, &HOSTS),
            demand: random_demand(random),
            mode: seldom(random, 12, &MODES),
            credential: seldom(random, 10, &["jwt", "api_key"]),
            tenant: seldom(random, 4, &tenants).unwrap_or(json!("path.org")),
            has_step_up: random.u8(..8) == 0,
            reads_id: random.u8(..4) > 0,
            reads_owner: random.u8(..8) == 0,
        }
    }

    /// Leaves out the keys that would be an error on this route.
    pub fn to_json(&self) -> Value {
        let permission = &self.demand["permission"];
        let has_tenant = match self.tenant.as_str() {
            Some("path.org") => self.path.contains("{org}"),
            Some("host.org") => self.host == Some("{org}.test"),
            _ => true,
        };
        let has_id = self.reads_id && self.path.contains("{id");
        let has_owner = self.reads_owner && !permission.to_string().contains("folders");
        let for_policies =
            |is_set: bool, value: Value| (is_set && !permission.is_null()).then_some(value);
        let keys = json!({
            "route": format!("{} {}{}", self.method, self.path, self.query.map(|query| format!("?{query}")).unwrap_or_default()),
            "host": self.host,
            "mode": self.mode,
            "credentials": self.credential.filter(|_| self.demand["public"].is_null()).map(|kind| [kind]),
            "step_up": for_policies(self.has_step_up, json!({"acr": "gold"})),
            "tenant": for_policies(has_tenant, self.tenant.clone()),
            "id": for_policies(has_id, json!("path.id")),
            "context": for_policies(self.amount.is_some(), json!({"amount": {"from": self.amount, "optional": true}})),
            "attributes": for_policies(has_owner, json!({"owner": {"from": "query.owner", "optional": true}})),
        });
        changed(self.demand.clone(), keys)
    }
}

/// What a route or a GraphQL field asks of its caller.
pub fn random_demand(random: &mut Rng) -> Value {
    match random.u8(..10) {
        0 => json!({"public": true}),
        1 => json!({"authenticated": true}),
        2 => json!({"permission": ["docs:read", one_of(random, &PERMISSIONS[1..])]}),
        3 => json!({"permission": "folders:read"}),
        _ => json!({"permission": one_of(random, &PERMISSIONS[..2])}),
    }
}
