//! Checks over plain HTTP: forward auth for nginx, Caddy and Traefik, and Envoy's HTTP mode.
//!
//! To all of them a 200 allows. The peer is the proxy, so a check knows no client address but the
//! one in `requests.client_address_header`.

use std::pin::pin;

use axum::Router;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use http::request::Parts;
use http::{HeaderName, HeaderValue, StatusCode};

use crate::check::decision::{Client, Decision, Denial, HeaderRules};
use crate::check::engine::Engine;
use crate::check::mapping::{METADATA_PATH, Route};
use crate::check::request::{Body, Headers, RawRequest};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;
use crate::hosts::server::api::raw_request;
use crate::hosts::server::{ListenerState, MAX_MESSAGE_BYTES};

const ENVOY_PREFIX: &str = "/ext-authz";

pub fn routes() -> Router<ListenerState> {
    Router::new()
        .route("/forward-auth", any(forward_auth))
        .route("/ext-authz/", any(envoy))
        .route("/ext-authz/{*path}", any(envoy))
        .route(METADATA_PATH, get(resource_metadata))
        .route(&format!("{METADATA_PATH}/{{*path}}"), get(resource_metadata))
}

/// Over HTTP a check cannot answer with a 200 of its own, so the proxy routes these requests here.
async fn resource_metadata(State(server): State<ListenerState>, parts: Parts) -> Response {
    let snapshot = server.authorizer.snapshot();
    let metadata = snapshot.engine.as_ref().and_then(|e| e.resource_metadata(&raw_request(&parts)));
    let found = metadata.map(|json| Denial::document(&json));
    let response = found.and_then(|found| with_headers(StatusCode::OK, found.headers, found.body));
    response.unwrap_or_else(|| StatusCode::NOT_FOUND.into_response())
}

async fn forward_auth(State(server): State<ListenerState>, parts: Parts) -> Response {
    let check = async {
        let forwarded = |name: &str| {
            let mut values = parts.headers.get_all(name).iter().map(HeaderValue::as_bytes);
            let value = values.next().filter(|_| values.next().is_none());
            value.ok_or_else(|| {
                Reason::MalformedRequest.because(format!("the proxy must send one `{name}`"))
            })
        };
        let text = |name| {
            str::from_utf8(forwarded(name)?)
                .map_err(|_| Reason::MalformedRequest.because(format!("`{name}` is not UTF-8")))
        };
        let request = RawRequest {
            method: text("x-forwarded-method")?,
            host: text("x-forwarded-host")?,
            target: forwarded("x-forwarded-uri")?,
            headers: Headers::exact(client_headers(&parts)),
            ..raw_request(&parts)
        };
        let amend = |engine: &Engine, decision: &mut Decision| {
            refuse_unremovable_headers(engine, &request, decision);
            refuse_token_in_query(decision);
            refuse_hidden_body(&request, decision);
        };
        server
            .authorizer
            .check_amended(&request, None, amend, |decision, snapshot| {
                respond(decision, Some(snapshot.state.config.client(&request)), false)
            })
            .await
    };
    server.authorizer.guard(pin!(check), |decision| respond(decision, None, false)).await
}

async fn envoy(
    State(server): State<ListenerState>,
    parts: Parts,
    body: axum::body::Body,
) -> Response {
    let check = async {
        let bytes = server.budget.read_body(body, MAX_MESSAGE_BYTES).await?;
        // The length is that of what Envoy shows us, so it says nothing about the client's body.
        let mut headers = client_headers(&parts);
        headers.retain(|(name, _)| *name != "content-length");
        // Envoy builds this request from a CheckRequest, in which invalid bytes have become `!`.
        let headers = Headers::lossy(headers);
        let received = raw_request(&parts);
        let request = RawRequest {
            target: received.target.strip_prefix(ENVOY_PREFIX.as_bytes()).unwrap_or_default(),
            body: Body::from_envoy(&headers, &bytes, false)?,
            headers,
            ..received
        };
        server
            .authorizer
            .check_amended(
                &request,
                None,
                |_, decision| refuse_token_in_query(decision),
                |decision, snapshot| {
                    respond(decision, Some(snapshot.state.config.client(&request)), true)
                },
            )
            .await
    };
    server.authorizer.guard(pin!(check), |decision| respond(decision, None, true)).await
}

/// Proxies do not forward `upgrade`, so it is put back if other headers show a WebSocket handshake.
fn client_headers(parts: &Parts) -> Vec<(&str, &[u8])> {
    let sent = parts.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
    let hides_upgrade = !parts.headers.contains_key("upgrade")
        && parts.headers.keys().any(|name| name.as_str().starts_with("sec-websocket-"));
    sent.chain(hides_upgrade.then_some(("upgrade", b"websocket".as_slice()))).collect()
}

/// A forward-auth proxy cannot be told which headers to remove. Its documented set-up covers the
/// standard identity headers and credentials, so a request with any other header of ours is
/// refused.
fn refuse_unremovable_headers(engine: &Engine, request: &RawRequest, decision: &mut Decision) {
    let is_covered = |name: &str| {
        HeaderRules::standard_names().any(|standard| standard == name)
            || engine.authenticator.reads_header(name)
    };
    let mut names = request.headers.iter().map(|(name, _)| name);
    if decision.outcome.is_ok()
        && let Some(name) = names.find(|name| engine.headers.owns(name) && !is_covered(name))
    {
        let detail =
            format!("the client sent `{}`, which forward auth cannot remove", excerpt(name, 100));
        decision.outcome = Err(Reason::AmbiguousRequest.because(detail));
    }
}

/// An answer over HTTP cannot change the query, so the token would reach the application's logs.
fn refuse_token_in_query(decision: &mut Decision) {
    if decision.outcome.as_ref().is_ok_and(|allow| !allow.headers().remove_from_query.is_empty()) {
        let detail = "the query has a token, which only Envoy's gRPC mode can remove";
        decision.outcome = Err(Reason::AmbiguousRequest.because(detail));
    }
}

/// A forward-auth proxy shows neither the body nor its length, so an endpoint must refuse a request
/// that could have one.
fn refuse_hidden_body(request: &RawRequest, decision: &mut Decision) {
    if decision.outcome.is_ok()
        && let Some(endpoint) = decision.record.route.and_then(Route::endpoint)
        && let Err(refusal) = endpoint.require_no_hidden_body(request)
    {
        decision.outcome = Err(refusal);
    }
}

fn respond(decision: Decision, client: Option<Client>, is_for_envoy: bool) -> Response {
    let deny = |refusal: &Refusal| {
        let Denial { status, headers, body, .. } =
            Denial::for_client(refusal, decision.record.route, client);
        // Some denials are usually a 200, which here would let the request through.
        let statuses = [status, refusal.reason.public().status].map(StatusCode::from_u16);
        let status = statuses.into_iter().flatten().find(|status| !status.is_success());
        let response = with_headers(status.unwrap_or(StatusCode::NOT_FOUND), headers, body);
        response.unwrap_or_else(|| StatusCode::FORBIDDEN.into_response())
    };
    let changes = match &decision.outcome {
        Ok(allow) => allow.headers(),
        Err(refusal) => return deny(refusal),
    };
    let mut headers: Vec<_> =
        changes.set.iter().map(|(name, value)| (&**name, value.clone())).collect();
    if is_for_envoy {
        headers.push(("x-envoy-auth-headers-to-remove", changes.remove.join(",")));
    }
    if let Some(allowance) = &decision.record.allowance {
        headers.extend(allowance.headers());
    }
    with_headers(StatusCode::OK, headers, String::new()).unwrap_or_else(|| {
        deny(&Reason::InternalError.because("an identity header is not printable"))
    })
}

fn with_headers<'a>(
    status: StatusCode,
    headers: impl IntoIterator<Item = (&'a str, String)>,
    body: String,
) -> Option<Response> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    for (name, value) in headers {
        response.headers_mut().insert(HeaderName::try_from(name).ok()?, value.try_into().ok()?);
    }
    Some(response)
}
