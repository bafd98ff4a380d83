//! The admin port. Probes are open; anything that tells more needs a permission.

use axum::Router;
use axum::extract::State;
use axum::routing::{get, post};
use http::StatusCode;
use http::request::Parts;
use serde_json::{Value, json};

use super::own_api::{self, Answer, authorize, raw_request};
use super::{Shared, management_api, webhook};
use crate::engine::Engine;
use crate::source::{GitSource, Source};
use crate::vocabulary::READ_STATUS;

pub fn routes(shared: Shared) -> Router {
    Router::new()
        .route("/status", get(status))
        .route("/webhook", post(webhook::receive))
        .merge(management_api::routes())
        .with_state(shared)
}

async fn status(State(shared): State<Shared>, request: Parts) -> Answer {
    let running = shared.live.load_full();
    authorize(&shared, &running, &raw_request(&request), Some(READ_STATUS)).await?;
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
        "store": state.replica.health(),
        "shadow": state.config.file.shadow.as_ref().map(|_| {
            json!({"bundle": describe(&running.shadow, state.shadow_source()), "counts": shared.shadow.counts})
        }),
    });
    Ok(own_api::json(StatusCode::OK, &status))
}
