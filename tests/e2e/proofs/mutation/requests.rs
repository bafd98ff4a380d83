//! Requests that go mostly to whatever differs between two bundles.

use super::entities::RESOURCE_IDS;
use super::graphql::{DOCUMENT_IDS, DOCUMENTS};
use super::routes::{LITERALS, QUERIES, Route};
use super::*;

#[derive(Debug)]
pub struct Request<'c> {
    pub caller: Option<&'c Caller>,
    method: Name,
    host: String,
    target: String,
    tenant_header: Option<Name>,
    body: Option<Value>,
}

impl<'c> Request<'c> {
    pub fn random(random: &mut Rng, [old, new]: [&Bundle; 2], callers: &'c [Caller]) -> Self {
        let all = Vec::from_iter(old.routes.iter().chain(&new.routes));
        let is_in_both = |route: &&Route| old.routes.contains(route) && new.routes.contains(route);
        let touched = Vec::from_iter(all.iter().copied().filter(|route| !is_in_both(route)));
        let routes = if touched.is_empty() || random.u8(..4) == 0 { all } else { touched };
        let is_graphql = random.u8(..5) < if old.endpoint == new.endpoint { 1 } else { 4 };
        let is_mcp = random.u8(..6) < if old.mcp == new.mcp { 1 } else { 5 };

        let (tenant, id) = (one_of(random, &TENANTS), one_of(random, &["1", "1", "2", "unlisted"]));
        let (method, target, body) = match is_graphql {
            _ if is_mcp => ("POST", "/mcp".to_owned(), Some(mcp::random_body(random, tenant, id))),
            true => ("POST", "/graphql".to_owned(), Some(graphql_body(random, tenant, id))),
            false => {
                let route = one_of(random, &routes);
                let body = json!({"amount": seldom(random, 2, &[1, 200])});
                (method_for(route, random), target_for(route, random, tenant, id), Some(body))
            }
        };
        Self {
            caller: (random.u8(..12) > 0).then(|| &callers[random.usize(..callers.len())]),
            method,
            host: format!("{}.test", one_of(random, &["api", "api", tenant, "a.b"])),
            target,
            tenant_header: seldom(random, 2, &[tenant]),
            body,
        }
    }

    /// As Envoy asks in its HTTP mode.
    pub fn call(&self) -> Call {
        let mut call =
            call(self.method, &format!("/ext-authz{}", self.target)).header("host", &self.host);
        if let Some(Caller { header: (name, value), .. }) = self.caller {
            call = call.header(name, value);
        }
        if let Some(tenant) = self.tenant_header {
            call = call.header("x-org", tenant);
        }
        match &self.body {
            Some(body) => call.body("application/json", body.to_string()),
            None => call,
        }
    }
}

fn method_for(route: &Route, random: &mut Rng) -> Name {
    match route.method == "ANY" || random.u8(..5) == 0 {
        true => one_of(random, &["GET", "HEAD", "POST", "DELETE"]),
        false => route.method,
    }
}

fn target_for(route: &Route, random: &mut Rng, tenant: Name, id: Name) -> String {
    let segment = seldom(random, 6, &LITERALS).map_or(format!("/{id}"), str::to_owned);
    let rest = one_of(random, &["", &segment, &format!("{segment}/notes")]).to_owned();
    let long =
        one_of(random, &[segment.clone(), format!("{segment}/notes"), format!("/a{segment}")]);
    let path =
        route.path.replace("{org}", tenant).replace("/{id=**}", &long).replace("/{id}", &segment);
    let path = path
        .replace("{id}", id)
        .replace("{format}", one_of(random, &["json", "xml"]))
        .replace("/**", &rest);
    let path = if path.is_empty() { "/".to_owned() } else { path };
    let path = path + seldom(random, 8, &[".json"]).unwrap_or_default();
    let owner = format!("owner={}", one_of(random, &SUBJECTS));
    let mut query = some_of(random, 2, &[format!("org={tenant}"), owner]);
    query.extend(route.query.or(seldom(random, 6, &QUERIES)).map(str::to_owned));
    query.extend(seldom(random, 4, &["amount=1", "amount=200"]).map(str::to_owned));
    let query = query.join("&");
    format!("{path}?{query}")
}

fn graphql_body(random: &mut Rng, tenant: Name, id: Name) -> Value {
    let id = seldom(random, 4, &RESOURCE_IDS).unwrap_or(id);
    let variables = json!({"id": id, "org": seldom(random, 2, &[tenant])});
    let mut operation = || match random.u8(..3) {
        0 => json!({"documentId": one_of(random, &DOCUMENT_IDS), "variables": variables}),
        _ => json!({"query": one_of(random, &DOCUMENTS), "variables": variables}),
    };
    let batch = [operation(), operation()];
    if random.u8(..4) == 0 { json!(batch) } else { batch[0].clone() }
}
