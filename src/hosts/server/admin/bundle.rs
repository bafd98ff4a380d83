//! Shows the bundle in force, and explains dry runs on it. The answers are not limited to one
//! tenant.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::routing::{get, post};
use http::StatusCode;
use http::request::Parts;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use crate::check::bundle::Bundle;
use crate::check::dry_run::DecisionSteps;
use crate::check::engine::{Engine, Overrides, run_synchronously};
use crate::check::identity::DescribedCaller;
use crate::check::mapping::{Route, graphql, mcp};
use crate::check::request::OwnedRequest;
use crate::check::vocabulary::READ_BUNDLE;
use crate::common::refusal::Reason;
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, authorize, json, raw_request, read_json};

/// These calls are slow on a large bundle, so they run one at a time and off the checks' threads.
static WORK_PERMIT: Semaphore = Semaphore::const_new(1);
const PERMIT_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DryRunRequest {
    method: String,
    url: String,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    body: Option<String>,
    #[serde(default)]
    extensions: BTreeMap<String, String>,
    client_address: Option<IpAddr>,
    /// None is anonymous.
    caller: Option<DescribedCaller>,
}

pub fn routes() -> Router<ListenerState> {
    Router::new().route("/bundle", get(show)).route("/explain", post(explain))
}

async fn show(State(server): State<ListenerState>, parts: Parts) -> Answer {
    let engine = engine_for(&server, &parts).await?;
    run_one_at_a_time(move || Ok(json(StatusCode::OK, &describe(&engine.bundle)))).await
}

async fn explain(State(server): State<ListenerState>, parts: Parts, body: Body) -> Answer {
    let engine = engine_for(&server, &parts).await?;
    let dry_run: DryRunRequest = read_json(&server, body).await?;
    run_one_at_a_time(move || {
        let caller = dry_run
            .caller
            .map(|caller| caller.resolve(&engine.bundle.vocabulary).map(Arc::new))
            .transpose();
        let caller = caller.map_err(|problem| {
            Failure::new(StatusCode::BAD_REQUEST, "bad_request", &problem.to_string())
        })?;
        let mut request =
            OwnedRequest::new(&dry_run.method.to_uppercase(), &dry_run.url, Timestamp::now());
        for (name, value) in dry_run.headers {
            request.add_header(&name, value);
        }
        if let Some(body) = dry_run.body {
            request.set_body(body);
        }
        request.extensions.extend(dry_run.extensions);
        request.client_address = dry_run.client_address;
        let raw = request.as_raw();
        let decision = run_synchronously(engine.dry_run(&raw, Overrides::caller(caller)));
        Ok(json(StatusCode::OK, &DecisionSteps::of(&engine, &raw, &decision)))
    })
    .await
}

async fn engine_for(server: &ListenerState, parts: &Parts) -> Result<Engine, Failure> {
    let snapshot = server.authorizer.snapshot();
    Ok(authorize(server, &snapshot, &raw_request(parts), Some(READ_BUNDLE)).await?.engine.clone())
}

async fn run_one_at_a_time(work: impl FnOnce() -> Answer + Send + 'static) -> Answer {
    let permit = tokio::time::timeout(PERMIT_TIMEOUT, WORK_PERMIT.acquire()).await;
    let permit = permit.map_err(|_| Reason::Overloaded.because("others are reading the bundle"))?;
    // The task holds the permit, because it runs on even if the client disconnects.
    let task = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    });
    task.await.map_err(|_| Reason::InternalError.because("reading the bundle panicked"))?
}

/// An MCP endpoint's tools, resources, prompts and methods, with the permissions of each.
fn operations(route: &Route) -> Vec<Value> {
    let endpoint = route.endpoint().filter(|_| route.has_protocol(mcp::PROTOCOL));
    let rules = endpoint.into_iter().flat_map(|endpoint| endpoint.rules());
    let described = rules.map(|rule| {
        json!({
            "name": rule.name,
            "names_tenant": rule.bindings.tenant.is_some() || endpoint.is_some_and(|e| e.tenant().is_some()),
            "permissions": Vec::from_iter(rule.permissions.iter().map(|permission| &permission.name)),
        })
    });
    described.collect()
}

fn describe(bundle: &Bundle) -> Value {
    let routes = bundle.routes.routes().iter().filter(|route| !route.is_closed()).map(|route| {
        let permissions = route.permissions();
        json!({
            "route": route.name,
            "public": route.is_public(),
            "graphql": route.has_protocol(graphql::PROTOCOL),
            "operations": operations(route),
            "names_tenant": permissions.iter().any(|(_, names_tenant)| *names_tenant),
            "permissions": indexmap::IndexSet::<_>::from_iter(permissions.iter().map(|(permission, _)| &permission.name)),
        })
    });
    let policies = bundle.policies.rules().iter().map(|rule| {
        json!({
            "id": rule.id,
            "effect": if rule.is_forbid() { "forbid" } else { "permit" },
            "file": rule.file.name.rsplit('/').next(),
            "text": rule.text(),
        })
    });
    let roles = bundle.vocabulary.roles.iter().map(|(name, role)| {
        json!({"name": name, "inherits": role.ancestors, "cross_tenant": role.crosses_tenants})
    });
    json!({
        "revision": bundle.revision,
        "routes": Value::from_iter(routes),
        "policies": Value::from_iter(policies),
        "roles": Value::from_iter(roles),
    })
}
