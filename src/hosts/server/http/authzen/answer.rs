//! What evaluations and searches share.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use serde::de::DeserializeOwned;

use crate::check::authzen::{self, Asker, Ignored};
use crate::check::engine::{ApiCall, Engine};
use crate::common::refusal::{Reason, Refusal};
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, read_body};
use crate::runtime::reload::Snapshot;

const IGNORED_HEADER: &str = "x-cedargate-ignored";

pub fn asker<'a>(call: &'a ApiCall, snapshot: &'a Snapshot) -> Asker<'a> {
    Asker {
        caller: call.actor().caller(),
        engine: call.engine,
        settings: &snapshot.state.config.file.authzen,
        now: call.request.time,
    }
}

pub async fn read_json<T: DeserializeOwned>(
    server: &ListenerState,
    body: Body,
) -> Result<T, Failure> {
    let parsed = authzen::parse(&read_body(server, body).await?);
    parsed.map_err(|why| Failure::new(StatusCode::BAD_REQUEST, "bad_request", &why))
}

/// Has the bundle's ids gathered on another thread, since checks share this one.
pub async fn gather_known(engine: &Engine) -> Result<(), Refusal> {
    if engine.known.get().is_some() {
        return Ok(());
    }
    let engine = engine.clone();
    let gathered = tokio::task::spawn_blocking(move || {
        engine.known();
    });
    gathered.await.map_err(|_| Reason::InternalError.because("the bundle's ids were not gathered"))
}

pub fn with_headers(answer: Answer, request: &Parts, ignored: &Ignored) -> Response {
    let mut response = answer.into_response();
    if let Some(id) = request.headers.get("x-request-id") {
        response.headers_mut().insert("x-request-id", id.clone());
    }
    if let Some(names) = ignored.summary().and_then(|names| HeaderValue::try_from(names).ok()) {
        response.headers_mut().insert(IGNORED_HEADER, names);
    }
    response
}

/// The status and message for a refusal. Only a mistake of the asker's gets its details.
pub fn describe(refusal: &Refusal) -> (u16, &str) {
    let public = refusal.reason.public();
    let is_mistake = public.status == 400;
    (public.status, if is_mistake { &refusal.detail } else { public.message })
}

pub fn failure(refusal: &Refusal) -> Failure {
    let (status, message) = describe(refusal);
    let status = StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST);
    Failure::new(status, refusal.reason.public().code, message)
}
