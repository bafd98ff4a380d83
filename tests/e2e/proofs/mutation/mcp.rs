//! One MCP endpoint, with its tools and resources.

use super::routes::{MODES, random_demand};
use super::*;

pub const URL: &str = "https://api.test/mcp";
const TOOLS: [Name; 2] = ["get", "edit"];
/// They overlap, so that adding or removing one hands its URIs to another.
const RESOURCES: [Name; 3] = ["docs://all/{org}/{id}", "docs://all/{org}/1", "docs://all/acme/2"];

#[derive(Clone, PartialEq)]
pub struct Mcp {
    rules: BTreeMap<Name, Rule>,
    mode: Option<Name>,
}

#[derive(Clone, PartialEq)]
struct Rule {
    demand: Value,
    reads_id: bool,
    reads_tenant: bool,
    reads_amount: bool,
}

impl Mcp {
    pub fn random(random: &mut Rng) -> Self {
        let names = TOOLS.into_iter().chain(some_of(random, 2, &RESOURCES));
        let rules = Vec::from_iter(names).into_iter().map(|name| (name, Rule::random(random)));
        Self { rules: rules.collect(), mode: seldom(random, 8, &MODES) }
    }

    pub fn mutate(&mut self, random: &mut Rng) {
        let name = one_of(random, &[&TOOLS[..], &RESOURCES].concat());
        match (random.u8(..7), self.rules.get_mut(name)) {
            (0, _) => self.mode = seldom(random, 2, &MODES),
            (_, None) => drop(self.rules.insert(name, Rule::random(random))),
            (1, Some(rule)) => rule.reads_id ^= true,
            (2, Some(rule)) => rule.reads_tenant ^= true,
            (3, Some(rule)) => rule.reads_amount ^= true,
            (4, Some(rule)) => rule.demand = Rule::random(random).demand,
            _ => drop(self.rules.remove(name)),
        }
    }

    pub fn to_json(&self) -> Value {
        let listed = |names: &[Name]| {
            let rules = self.rules.iter().filter(|(name, _)| names.contains(name));
            Value::Object(
                rules.map(|(name, rule)| (name.to_string(), rule.to_json(name))).collect(),
            )
        };
        let endpoint =
            json!({"path": "/mcp", "tools": listed(&TOOLS), "resources": listed(&RESOURCES)});
        changed(endpoint, json!({"mode": self.mode}))
    }
}

impl Rule {
    fn random(random: &mut Rng) -> Self {
        let demand = Some(random_demand(random)).filter(|demand| demand["public"].is_null());
        let demand = demand.unwrap_or(json!({"authenticated": true}));
        Self {
            demand,
            reads_id: random.bool(),
            reads_tenant: random.bool(),
            reads_amount: random.bool(),
        }
    }

    fn to_json(&self, name: &str) -> Value {
        let source = |is_read: bool, value: &str| match TOOLS.contains(&name) {
            _ if !is_read || self.demand["permission"].is_null() => None,
            true => Some(json!({"from": format!("args.{value}"), "optional": true})),
            false => name.contains(&format!("{{{value}}}")).then(|| json!(format!("uri.{value}"))),
        };
        let context = source(self.reads_amount, "amount").map(|from| json!({"amount": from}));
        let (id, tenant) = (source(self.reads_id, "id"), source(self.reads_tenant, "org"));
        changed(self.demand.clone(), json!({"id": id, "tenant": tenant, "context": context}))
    }
}

pub fn random_body(random: &mut Rng, tenant: Name, id: Name) -> Value {
    let arguments = json!({"id": id, "org": seldom(random, 2, &[tenant]), "amount": seldom(random, 2, &[1, 200])});
    let (method, params) = match random.bool() {
        true => ("tools/call", json!({"name": one_of(random, &TOOLS), "arguments": arguments})),
        false => ("resources/read", json!({"uri": format!("docs://all/{tenant}/{id}")})),
    };
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}
