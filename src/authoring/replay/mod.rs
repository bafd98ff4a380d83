//! Decides logged requests again on another bundle.

mod requirements;

use std::sync::Arc;

use indexmap::IndexMap;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;

use crate::check::engine::{Engine, Overrides, run_synchronously};
use crate::check::identity::{Caller, Delegation, Login};
use crate::check::mapping::Requirements;
use crate::check::request::{OwnedRequest, RawRequest, Request};
use crate::common::refusal::Reason;
use crate::runtime::telemetry::Line;

/// The reasons that depend on the bundle. Other denials come from the request's form or its
/// credential.
const REASONS_FROM_BUNDLE: [&str; 17] = [
    "authenticated",
    "email_not_verified",
    "permitted",
    "public",
    "no_route",
    "not_permitted",
    "forbidden_by_policy",
    "step_up_required",
    "policy_error",
    "resource_mismatch",
    "missing_data",
    "no_credential",
    "credential_not_accepted",
    "unmapped_field",
    "unmapped_operation",
    "insufficient_scope",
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
    let caller = caller(line);
    let (route, requirements) = route_and_requirements(line, &raw, engine)?;
    let overrides = Overrides { requirements, ..Overrides::caller(caller.clone()) };
    let decision = run_synchronously(engine.dry_run(&raw, overrides));
    let record = &decision.record;
    if (record.standing.is_some() || decision.reason() == Reason::MissingData.name())
        && line.withheld.iter().any(|name| engine.bundle.policies.needs_attribute(name))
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
    let route = line.route.as_deref().or(route).unwrap_or("no route");
    Ok(Some(Change {
        route: route.to_owned(),
        before: format!("{} {}", line.status, line.reason),
        after,
    }))
}

/// The name of the request's route, and its requirements if the request that was rebuilt from the log
/// cannot give them.
fn route_and_requirements<'e>(
    line: &Line,
    raw: &RawRequest,
    engine: &'e Engine,
) -> Result<(Option<&'e str>, Option<Requirements>), Undetermined> {
    let routes = &engine.bundle.routes;
    let Ok(request) = Request::parse(raw) else { return Ok((None, None)) };
    let other_method = request.method_override(routes.allows_method_override).ok().flatten();
    let mut found = (None, None);
    for method in other_method.as_deref().into_iter().chain([raw.method]) {
        let is_logged = |source: &str| line.parameters.contains_key(source);
        let query_names = routes.query_names(&request, method);
        let matched = routes.find(&request, method).ok();
        let mut read = matched.iter().flat_map(|matched| matched.route.parameters());
        if !query_names.iter().all(|name| is_logged(&format!("query.{name}")))
            || !read.all(|source| is_logged(&source.written))
        {
            return Err("the route now reads a query parameter or header that was not logged");
        }
        let Some(matched) = matched else { continue };
        let Ok(mut trimmed) = Request::parse(raw) else { continue };
        trimmed.path.trim(matched.trim);
        let logged = requirements::logged(line, matched.route, &trimmed, &engine.bundle.policies)?;
        if logged.is_some() && other_method.is_some() {
            return Err("the log has the body's values for only one of the request's two methods");
        }
        found = (Some(matched.route.name.as_str()), logged);
    }
    Ok(found)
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
    request
        .extensions
        .extend(values("extension.").map(|(n, value)| (n.to_owned(), value.to_owned())));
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
        login: Login { acr: text(&line.acr), amr: line.amr.to_vec(), auth_time: line.auth_time },
        delegation: Delegation { azp: text(&line.azp), act: text(&line.act) },
        ..Caller::default()
    }))
}
