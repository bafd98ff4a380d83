//! The evaluation APIs: one question, or a batch of them.

use std::time::Instant;

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use http::StatusCode;
use http::request::Parts;
use serde::Deserialize;
use serde_json::{Value, json};

use super::answer::{asker, describe, failure, gather_known, read_json, with_headers};
use crate::check::authzen::{Evaluation, Ignored, verdict};
use crate::check::vocabulary::EVALUATE;
use crate::common::refusal::Reason;
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, authorize, json, raw_request};

pub const SINGLE_PATH: &str = "/access/v1/evaluation";
pub const BATCH_PATH: &str = "/access/v1/evaluations";
const MAX_EVALUATIONS: usize = 256;
/// The defaults are read again for each question.
const MAX_EXPANDED_BYTES: usize = 4 << 20;

#[derive(Deserialize)]
struct Batch {
    #[serde(flatten)]
    defaults: Evaluation,
    evaluations: Option<Vec<Evaluation>>,
    options: Option<Options>,
}

#[derive(Deserialize)]
struct Options {
    evaluations_semantic: Option<Semantic>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Semantic {
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

pub async fn respond(State(server): State<ListenerState>, parts: Parts, body: Body) -> Response {
    let mut ignored = Ignored::default();
    let answer = evaluate(&server, &parts, body, &mut ignored).await;
    with_headers(answer, &parts, &ignored)
}

async fn evaluate(
    server: &ListenerState,
    parts: &Parts,
    body: Body,
    ignored: &mut Ignored,
) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(parts));
    let call = authorize(server, &snapshot, &request, None).await?;
    let asker = asker(&call, &snapshot);
    let Batch { defaults, evaluations, options } = match parts.uri.path() == BATCH_PATH {
        true => read_json(server, body).await?,
        false => {
            Batch { defaults: read_json(server, body).await?, evaluations: None, options: None }
        }
    };
    let items = evaluations.unwrap_or_default();
    let expanded_bytes = || json!(defaults).to_string().len() * items.len();
    if items.len() > MAX_EVALUATIONS || (items.len() > 1 && expanded_bytes() > MAX_EXPANDED_BYTES) {
        let detail = format!(
            "a batch can have {MAX_EVALUATIONS} evaluations, and 4 MiB with the defaults in each"
        );
        return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", &detail));
    }
    let asked = if items.is_empty() { std::slice::from_ref(&defaults) } else { &items };
    let is_about_others = asked.iter().any(|item| item.is_about_another(&defaults, &asker));
    if is_about_others && !call.may_evaluate() {
        let detail = format!("asking about another subject, or describing one, needs `{EVALUATE}`");
        let decision = call.denied_with(Reason::NotPermitted.because(detail.clone()));
        server.authorizer.log_api_call(&request, &decision, Instant::now());
        return Err(Failure::new(StatusCode::FORBIDDEN, "forbidden", &detail));
    }

    if items.iter().chain([&defaults]).any(|item| item.is_about_route(&asker)) {
        gather_known(call.engine).await?;
    }

    let mut decide = |item: &Evaluation| {
        let started = Instant::now();
        let decision = item.decide(&defaults, &asker, ignored);
        server.authorizer.log_api_call(&request, &decision, started);
        verdict(decision)
    };
    if items.is_empty() {
        let decision = decide(&defaults).map_err(|refusal| failure(&refusal))?;
        return Ok(json(StatusCode::OK, &json!({"decision": decision})));
    }
    let stop_at = match options.and_then(|options| options.evaluations_semantic) {
        None | Some(Semantic::ExecuteAll) => None,
        Some(Semantic::DenyOnFirstDeny) => Some(false),
        Some(Semantic::PermitOnFirstPermit) => Some(true),
    };
    let mut answers = Vec::<Value>::new();
    for result in items.iter().map(decide) {
        answers.push(match result.as_ref().map_err(describe) {
            Ok(decision) => json!({"decision": decision}),
            Err((status, message)) => json!({"decision": false, "context": {"error": {"status": status, "message": message}}}),
        });
        if Some(result == Ok(true)) == stop_at {
            break;
        }
        // Checks share this thread, so a long batch must not hold it.
        tokio::task::yield_now().await;
    }
    Ok(json(StatusCode::OK, &json!({"evaluations": answers})))
}
