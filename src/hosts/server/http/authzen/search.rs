//! The search APIs: what a subject may do, on which resources, and who may do it.

use std::time::Instant;

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use http::StatusCode;
use http::request::Parts;
use serde::Deserialize;

use super::answer::{asker, failure, gather_known, read_json, with_headers};
use crate::check::authzen::{Evaluation, Ignored, Page, Search, Sought};
use crate::check::decision::Decision;
use crate::check::engine::ApiCall;
use crate::common::refusal::{Reason, Refusal};
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, json, raw_request};
use crate::runtime::reload::Snapshot;

#[derive(Deserialize)]
struct Asked {
    #[serde(flatten)]
    question: Evaluation,
    page: Option<Page>,
}

pub fn path(sought: Sought) -> String {
    format!("/access/v1/search/{}", sought.name())
}

pub async fn respond(
    sought: Sought,
    State(server): State<ListenerState>,
    parts: Parts,
    body: Body,
) -> Response {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let (started, mut ignored) = (Instant::now(), Ignored::default());
    let answer = async {
        let (mut decision, call) = snapshot.engine()?.check_api_call(&request, None, None).await;
        let answer = async {
            let call = call?;
            let asked = read_json(&server, body).await.inspect_err(|_| {
                decision.outcome = Err(Reason::BodyInvalid.because("the search is unreadable"));
            })?;
            let found = search(sought, &asked, (&call, &snapshot), &mut ignored).await;
            conclude(found, &mut decision)
        };
        let answer = answer.await;
        server.authorizer.log_api_call(&request, &decision, started);
        answer
    };
    with_headers(answer.await, &parts, &ignored)
}

async fn search<'s>(
    sought: Sought,
    asked: &'s Asked,
    (call, snapshot): (&'s ApiCall<'s>, &'s Snapshot),
    ignored: &mut Ignored,
) -> Result<Search<'s>, Refusal> {
    let asker = asker(call, snapshot);
    if sought != Sought::Action || asked.question.is_about_route(&asker) {
        gather_known(call.engine).await?;
    }
    let first_page = Page::default();
    let asked = (&asked.question, asked.page.as_ref().unwrap_or(&first_page));
    let mut search = Search::start(sought, asked, asker, call.may_search_for_anyone(), ignored)?;
    while search.examine_next()? {
        // Checks share this thread, so a long search must not hold it.
        tokio::task::yield_now().await;
    }
    Ok(search)
}

/// Answers, and adds the search's outcome to the call's one line in the log.
fn conclude(found: Result<Search, Refusal>, decision: &mut Decision) -> Answer {
    match found {
        Ok(search) => {
            decision.record.parameters = search.summary();
            Ok(json(StatusCode::OK, &search.into_answer()))
        }
        Err(refusal) => {
            let failure = match refusal.reason {
                // A candidate's denial is no error, so this is about the asker.
                Reason::NotPermitted => {
                    Failure::new(StatusCode::FORBIDDEN, "forbidden", &refusal.detail)
                }
                _ => failure(&refusal),
            };
            decision.outcome = Err(refusal);
            Err(failure)
        }
    }
}
