//! How this sidecar stands, and who is asking.

use axum::extract::State;
use http::StatusCode;
use http::request::Parts;
use serde_json::{Value, json};

use crate::engine::Engine;
use crate::refusal::Reason;
use crate::server::ListenerState;
use crate::server::own_api::{self, Answer, Failure, authorize, raw_request};
use crate::source::{GitSource, Source};
use crate::tenancy::Reach;
use crate::vocabulary::{READ_CONFIG, READ_STATUS, is_built_in};

pub async fn status(State(server): State<ListenerState>, request: Parts) -> Answer {
    let running = server.authorizer.snapshot();
    authorize(&server, &running, &raw_request(&request), Some(READ_STATUS)).await?;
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
        "last_refused": crate::tally::refused_reloads().1,
        "issuers": state.authenticator().providers.issuers.status(),
        "store": state.replica.health(),
        "shadow": state.config.file.shadow.as_ref().map(|_| {
            json!({"bundle": describe(&running.shadow, state.shadow_source()), "counts": server.authorizer.shadow.counts})
        }),
    });
    Ok(own_api::json(StatusCode::OK, &status))
}

pub async fn config(State(server): State<ListenerState>, request: Parts) -> Answer {
    let running = server.authorizer.snapshot();
    let config = &running.state.config;
    if !config.file.admin.show_config {
        return Err(Failure::new(StatusCode::NOT_FOUND, "not_found", "see `admin.show_config`"));
    }
    authorize(&server, &running, &raw_request(&request), Some(READ_CONFIG)).await?;
    let shown =
        config.redacted().ok_or(Reason::InternalError.because("the configuration is not JSON"))?;
    Ok(own_api::json(StatusCode::OK, &shown))
}

/// Who the caller is, and what it may do here.
pub async fn session(State(server): State<ListenerState>, parts: Parts) -> Answer {
    let (running, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call = authorize(&server, &running, &request, None).await?;
    let (engine, caller, standing) = (call.engine, call.actor().caller(), call.actor().standing());
    let built_in = engine.bundle.vocabulary.permissions.keys().filter(|name| is_built_in(name));
    let session = json!({
        "subject": caller.id,
        "auth_method": caller.method,
        "expires_at": caller.expires_at,
        "tenant": standing.callers_tenant,
        "roles": standing.roles,
        "cross_tenant": standing.reach != Reach::Local,
        "permissions": Vec::from_iter(built_in.filter(|name| call.allows(name))),
        "revision": engine.bundle.revision,
        "mode": engine.mode,
    });
    Ok(own_api::json(StatusCode::OK, &session))
}
