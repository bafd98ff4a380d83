//! OpenID AuthZEN's evaluation APIs, for what only the application can know, such as a record's owner.

use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use http::StatusCode;
use http::request::Parts;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::check::authzen::Evaluation;
use crate::check::decision::Decision;
use crate::check::vocabulary::EVALUATE;
use crate::common::refusal::{Reason, Refusal};
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, authorize, json, raw_request, read_json};

const MAX_EVALUATIONS: usize = 256;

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

pub fn routes() -> Router<ListenerState> {
    Router::new()
        .route("/access/v1/evaluation", post(respond))
        .route("/access/v1/evaluations", post(respond))
}

async fn respond(State(server): State<ListenerState>, parts: Parts, body: Body) -> Response {
    let mut response = evaluate(&server, &parts, body).await.into_response();
    if let Some(id) = parts.headers.get("x-request-id") {
        response.headers_mut().insert("x-request-id", id.clone());
    }
    response
}

async fn evaluate(server: &ListenerState, parts: &Parts, body: Body) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(parts));
    let call = authorize(server, &snapshot, &request, None).await?;
    let engine = call.engine;
    let asker = call.actor().caller();
    let Batch { defaults, evaluations, options } = match parts.uri.path().ends_with("/evaluations")
    {
        true => read_json(server, body).await?,
        false => {
            Batch { defaults: read_json(server, body).await?, evaluations: None, options: None }
        }
    };
    let items = evaluations.unwrap_or_default();
    if items.len() > MAX_EVALUATIONS {
        let detail = format!("a batch can have {MAX_EVALUATIONS} evaluations");
        return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", &detail));
    }
    let asked = if items.is_empty() { std::slice::from_ref(&defaults) } else { &items };
    let is_about_others =
        asked.iter().any(|item| item.or(&defaults).is_ok_and(|whole| !whole.is_about(asker)));
    if is_about_others && !call.allows(EVALUATE) {
        let detail = format!("asking about another subject, or describing one, needs `{EVALUATE}`");
        let decision = call.denied_with(Reason::NotPermitted.because(detail.clone()));
        server.authorizer.log_api_call(&request, &decision, Instant::now());
        return Err(Failure::new(StatusCode::FORBIDDEN, "forbidden", &detail));
    }

    let decide = |item: &Evaluation| {
        let started = Instant::now();
        let question =
            item.or(&defaults).and_then(|whole| whole.to_query(engine, asker, request.time));
        let decision =
            question.map_or_else(Decision::refused, |question| engine.decide_query(question));
        server.authorizer.log_api_call(&request, &decision, started);
        match decision.outcome {
            Err(refusal) if !matches!(refusal.reason.public().status, 401 | 403) => Err(refusal),
            outcome => Ok(outcome.is_ok()),
        }
    };
    if items.is_empty() {
        let decision = decide(&defaults).map_err(|refusal| {
            let (status, code, detail) = describe(&refusal);
            Failure::new(
                StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST),
                code,
                detail,
            )
        })?;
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
            Err((status, _, message)) => json!({"decision": false, "context": {"error": {"status": status, "message": message}}}),
        });
        if Some(result == Ok(true)) == stop_at {
            break;
        }
        // Checks share this thread, so a long batch must not hold it.
        tokio::task::yield_now().await;
    }
    Ok(json(StatusCode::OK, &json!({"evaluations": answers})))
}

/// The status, code and message for a refusal. Only a mistake in the request gets its details.
fn describe(refusal: &Refusal) -> (u16, &'static str, &str) {
    let public = refusal.reason.public();
    (
        public.status,
        public.code,
        if public.status == 400 { &refusal.detail } else { public.message },
    )
}
