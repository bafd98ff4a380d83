//! The admin port. Probes are open; anything that tells more needs a permission.

use std::time::Instant;

use axum::Router;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use http::StatusCode;
use http::request::Parts;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Shared, webhook};
use crate::decision::{Decision, Denial, Dialect};
use crate::engine::Engine;
use crate::refusal::{Reason, Refusal};
use crate::reload::Running;
use crate::request::{Body, Headers, RawRequest};
use crate::source::{GitSource, Source};
use crate::vocabulary::READ_STATUS;

pub fn routes(shared: Shared) -> Router {
    Router::new()
        .route("/status", get(status))
        .route("/webhook", post(webhook::receive))
        .with_state(shared)
}

async fn status(State(shared): State<Shared>, request: Parts) -> Response {
    let running = shared.live.load_full();
    if let Err(refusal) = authorize(&shared, &running, &request, READ_STATUS).await {
        return deny(&refusal);
    }
    let state = &running.state;
    let describe = |engine: &Option<Engine>, source: Option<&Source>| {
        let revision = engine.as_ref().map(|engine| &engine.bundle.revision);
        json!({"revision": revision, "git": source.and_then(Source::git).map(GitSource::status)})
    };
    let refused = state.refusals().into_iter().map(|(part, problems)| (part, problems.to_string()));
    let refused =
        running.config_refusal.iter().map(|why| ("configuration", why.clone())).chain(refused);
    let status = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "mode": state.config.file.mode,
        "bundle": describe(&running.engine, Some(state.source())),
        "refused": Value::from_iter(refused.map(|(part, why)| json!({"part": part, "why": why}))),
        "shadow": state.config.file.shadow.as_ref().map(|_| {
            json!({"bundle": describe(&running.shadow, state.shadow_source()), "counts": shared.shadow.counts})
        }),
    });
    ([("content-type", "application/json"), ("cache-control", "no-store")], format!("{status:#}\n"))
        .into_response()
}

/// Audit mode does not apply here.
async fn authorize(
    shared: &Shared,
    running: &Running,
    request: &Parts,
    permission: &str,
) -> Result<(), Refusal> {
    let started = Instant::now();
    let raw = RawRequest {
        method: request.method.as_str(),
        target: request.uri.path().as_bytes(),
        host: request
            .headers
            .get("host")
            .and_then(|host| host.to_str().ok())
            .unwrap_or("localhost"),
        headers: Headers::exact(
            request.headers.iter().map(|(k, v)| (k.as_str(), v.as_bytes())).collect(),
        ),
        body: Body::NotShown,
        client_address: None,
        peer: None,
        time: Timestamp::now(),
    };
    let decision = match &running.engine {
        Some(engine) => engine.check_own(&raw, permission).await,
        None => Decision::refused(Reason::NotReady.because("no bundle has loaded yet")),
    };
    shared.log.record(
        Some(&raw),
        &decision,
        &running.state.config.file.decision_log,
        started.elapsed(),
    );
    decision.outcome.map(drop)
}

fn deny(refusal: &Refusal) -> Response {
    let Denial { status, headers, body, .. } = Denial::new(refusal, Dialect::Http);
    let response = headers
        .into_iter()
        .fold(Response::builder().status(status), |r, (name, value)| r.header(name, value));
    response.body(body.into()).unwrap_or_else(|_| StatusCode::FORBIDDEN.into_response())
}
