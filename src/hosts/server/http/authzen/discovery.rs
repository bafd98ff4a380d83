//! The document that tells a client where each endpoint is.

use axum::extract::State;
use http::StatusCode;
use http::request::Parts;
use serde_json::{Map, Value};

use super::{evaluation, search};
use crate::check::authzen::Sought;
use crate::check::request::parse_host;
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, json, raw_request};

pub const PATH: &str = "/.well-known/authzen-configuration";

/// The answer has `no-store`, so a forged Host header misleads only its sender.
pub async fn respond(State(server): State<ListenerState>, parts: Parts) -> Answer {
    let snapshot = server.authorizer.snapshot();
    let config = &snapshot.state.config.file;
    let base = match config.authzen.url() {
        Some(url) => url.to_owned(),
        None => {
            let host = raw_request(&parts).host;
            parse_host(host)?;
            format!("{}://{host}", if config.tls.http.is_some() { "https" } else { "http" })
        }
    };
    let mut document = Map::new();
    let mut add = |name: &str, path: &str| {
        document.insert(name.to_owned(), Value::from(format!("{base}{path}")));
    };
    add("policy_decision_point", "");
    add("access_evaluation_endpoint", evaluation::SINGLE_PATH);
    add("access_evaluations_endpoint", evaluation::BATCH_PATH);
    for sought in Sought::ALL {
        add(&format!("search_{}_endpoint", sought.name()), &search::path(sought));
    }
    Ok(json(StatusCode::OK, &document))
}
