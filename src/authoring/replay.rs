//! Decides logged requests again on another bundle.

use std::sync::Arc;

use indexmap::IndexMap;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;

use crate::check::engine::{Engine, Overrides, run_synchronously};
use crate::check::identity::Caller;
use crate::check::mapping::{Access, Endpoint, Requirements};
use crate::check::request::{OwnedRequest, Request};
use crate::runtime::telemetry::Line;

/// The reasons that depend on the bundle. Other denials come from the request's form or its
/// credential.
const REASONS_FROM_BUNDLE: [&str; 13] = [
    "authenticated",
    "email_not_verified",
    "permitted",
    "public",
    "no_route",
    "not_permitted",
    "forbidden_by_policy",
    "policy_error",
    "resource_mismatch",
    "no_credential",
    "credential_not_accepted",
    "unmapped_field",
    "document_not_listed",
];

const MAX_GROUPS: usize = 10_000;
const MAX_EXAMPLES: usize = 3;

#[derive(Default, Serialize)]
pub struct Replay {
    pub unchanged: u64,
    pub changed: u64,
    /// Denials that no bundle could change.
    pub skipped: u64,
    /// Lines that could not be decided again, counted by what the log lacks.
    pub undetermined: IndexMap<&'static str, u64>,
    #[serde(skip)]
    pub groups: IndexMap<Change, Group>,
}

#[derive(PartialEq, Eq, Hash, Serialize)]
pub struct Change {
    pub route: String,
    pub before: String,
    pub after: String,
}

#[derive(Default, Serialize)]
pub struct Group {
    pub count: u64,
    pub examples: Vec<String>,
}

/// Why a line cannot be decided again.
type Undetermined = &'static str;

impl Replay {
    pub fn add(&mut self, line: &Line, engine: &Engine) {
        // Calls to cedargate's own API are logged without a route.
        let is_api_call =
            line.route.is_none() && line.reason != "no_route" && line.redacted.is_none();
        if is_api_call || !REASONS_FROM_BUNDLE.contains(&&*line.reason) {
            self.skipped += 1;
            return;
        }
        match compare(line, engine) {
            Ok(None) => self.unchanged += 1,
            Err(why) => *self.undetermined.entry(why).or_default() += 1,
            Ok(Some(change)) => {
                self.changed += 1;
                if self.groups.len() < MAX_GROUPS || self.groups.contains_key(&change) {
                    self.groups.entry(change).or_default().add(line);
                }
            }
        }
    }
}

impl Group {
    fn add(&mut self, line: &Line) {
        self.count += 1;
        let [method, path] =
            [&line.method, &line.path].map(|text| text.as_deref().unwrap_or_default());
        let caller =
            line.subject.as_deref().or(line.api_key_id.as_deref()).unwrap_or("an unknown caller");
        let example = format!("{method} {path} by {caller}");
        if self.examples.len() < MAX_EXAMPLES && !self.examples.contains(&example) {
            self.examples.push(example);
        }
    }
}

fn compare(line: &Line, engine: &Engine) -> Result<Option<Change>, Undetermined> {
    if line.redacted.is_some() {
        return Err("the line is redacted; see `decision_log.fields` and `mask`");
    }
    let owned = request(line)?;
    let raw = owned.as_raw();
    let found =
        Request::parse(&raw).and_then(|request| engine.bundle.routes.find(&request, raw.method));
    let route = found.ok().map(|found| found.route);
    let caller = caller(line);
    let mut overrides = Overrides::caller(caller.clone());
    if let Some(route) = route {
        if route.parameters().any(|source| !line.parameters.contains_key(source.written.as_str())) {
            return Err("the route now reads a query parameter or header that was not logged");
        }
        overrides.requirements =
            route.endpoint().map(|endpoint| logged_requirements(line, endpoint)).transpose()?;
    }
    let decision = run_synchronously(engine.dry_run(&raw, overrides));
    let record = &decision.record;
    if record.standing.is_some()
        && line.withheld.iter().any(|name| engine.bundle.policies.reads_attribute(name))
    {
        return Err(
            "policies read personal data that was not logged; see `decision_log.personal_data`",
        );
    }
    let needs_unlogged_caller =
        caller.is_none() && decision.status() == 401 && line.reason != "no_credential";
    let is_other_tenant = decision.status() == 200
        && caller.is_some()
        && record.tenant.as_deref() != line.tenant.as_deref();
    let after = match &*line.reason {
        "credential_not_accepted" if needs_unlogged_caller => {
            return Err("the refused credential was never verified");
        }
        _ if needs_unlogged_caller => {
            "depends on the caller, whom the log does not name".to_owned()
        }
        _ if decision.status() != line.status => decision.summary(),
        _ if is_other_tenant => format!("{}, with another x-tenant-id", decision.summary()),
        _ => return Ok(None),
    };
    let route =
        line.route.as_deref().or(route.map(|route| route.name.as_str())).unwrap_or("no route");
    Ok(Some(Change {
        route: route.to_owned(),
        before: format!("{} {}", line.status, line.reason),
        after,
    }))
}

fn request(line: &Line) -> Result<OwnedRequest, Undetermined> {
    let (Some(method), Some(host), Some(path)) = (&line.method, &line.host, &line.path) else {
        return Err("the line has no request");
    };
    if line.withheld.iter().any(|name| name == "path") {
        return Err("the path was not logged whole");
    }
    let values = |kind: &'static str| {
        line.parameters
            .iter()
            .filter_map(move |(name, value)| Some((name.strip_prefix(kind)?, value.as_deref()?)))
    };
    let encode = |text| utf8_percent_encode(text, NON_ALPHANUMERIC);
    let query: Vec<_> = values("query.")
        .map(|(name, value)| format!("{}={}", encode(name), encode(value)))
        .collect();
    let mut request =
        OwnedRequest::new(method, &format!("{host}{path}?{}", query.join("&")), line.time);
    values("header.").for_each(|(name, value)| request.add_header(name, value));
    request.client_address = line.client_address;
    request.peer = line.peer.as_deref().map(str::to_owned);
    Ok(request)
}

fn caller(line: &Line) -> Option<Arc<Caller>> {
    let text = |text: &Option<std::borrow::Cow<str>>| text.as_deref().map(str::to_owned);
    Some(Arc::new(Caller {
        method: line.auth_method?,
        id: text(&line.subject).or(text(&line.api_key_id))?,
        issuer: text(&line.issuer),
        email: text(&line.email),
        tenant: text(&line.caller_tenant),
        tenants: line.caller_tenants.to_vec(),
        is_pinned: line.caller_pinned == Some(true),
        roles: line.roles.to_vec(),
        groups: line.groups.to_vec(),
        scopes: line.scopes.to_vec(),
        permissions: line.permissions.to_vec(),
        memberships: line.memberships.iter().skip(line.caller_tenants.len()).cloned().collect(),
        lacks_verified_email: line.email_unverified == Some(true),
        attributes: line.attributes.as_deref().cloned().unwrap_or_default(),
        ..Caller::default()
    }))
}

/// The body is not logged, so this takes the fields that had a rule, under their new rules.
fn logged_requirements(line: &Line, endpoint: &dyn Endpoint) -> Result<Requirements, Undetermined> {
    let rules = endpoint.rules();
    let mut accesses = Vec::new();
    for logged in &line.accesses {
        let rule = rules.iter().find(|rule| Some(rule.name) == logged.field.as_deref());
        let rule =
            rule.ok_or("a GraphQL field has lost its rule, and the document was not logged")?;
        let id = logged.id.as_deref().map(str::to_owned);
        accesses.extend(
            rule.permissions.iter().map(|permission| Access::new(permission.clone(), id.clone())),
        );
    }
    if line.accesses.is_empty() {
        return Err("the GraphQL request needed no permission, and its document was not logged");
    }
    let tenant =
        line.tenant.as_deref().filter(|_| line.tenant_named == Some(true)).map(str::to_owned);
    Ok(Requirements {
        tenant,
        needs_caller: !accesses.is_empty(),
        accesses,
        ..Requirements::default()
    })
}
