//! A check for a filter inside Envoy. Its answer borrows nothing, so it can cross to another thread.

use std::pin::pin;
use std::sync::Arc;
use std::time::Instant;

use super::envoy::{is_printable, metadata, require_printable, usage_label};
use crate::check::decision::{Allow, Client, Decision, Denial, HeaderChanges};
use crate::check::engine::Engine;
use crate::check::identity::VerifiedCaller;
use crate::check::request::RawRequest;
use crate::common::refusal::{RateLimitStatus, Reason, Refusal};
use crate::runtime::Authorizer;

pub struct Answer {
    pub outcome: Result<Arc<HeaderChanges>, Denial>,
    /// For the headers of an allowed request's response.
    pub allowance: Option<RateLimitStatus>,
    reason: &'static str,
    caller: Option<VerifiedCaller>,
    usage_label: Option<String>,
}

impl Authorizer {
    /// The size from which a check refuses this request's body. None if it does not look at it.
    pub fn body_limit(&self, request: &RawRequest) -> Option<usize> {
        self.current().engine.as_ref()?.body_limit(request)
    }

    /// Decides one request and logs the decision. A panic or a time-out is a denial.
    pub async fn answer(&self, request: &RawRequest<'_>) -> Answer {
        let check = async {
            request.headers.check_size()?;
            let answer = self.check_amended(request, None, amend, |decision, snapshot| {
                let label = usage_label(&decision, snapshot);
                Answer::new(decision, Some(snapshot.state.config.client(request)), label)
            });
            answer.await
        };
        self.guard(pin!(check), |decision| Answer::new(decision, None, None)).await
    }

    /// Logs and returns the denial of a request that was not checked.
    pub fn deny(&self, refusal: Refusal) -> Answer {
        Answer::new(self.refuse(refusal, Instant::now()), None, None)
    }
}

fn amend(_: &Engine, decision: &mut Decision) {
    if let Ok(allow) = &decision.outcome
        && let Err(refusal) = require_printable(allow.headers())
    {
        decision.outcome = Err(refusal);
    }
}

impl Answer {
    fn new(decision: Decision, client: Option<Client>, usage_label: Option<String>) -> Self {
        let reason = decision.reason();
        let Decision { outcome, record } = decision;
        let outcome = outcome.map(Allow::into_headers).map_err(|refusal| {
            let mut denial = Denial::for_client(&refusal, record.route, client);
            denial.headers.retain(|(_, value)| is_printable(value));
            // Envoy would otherwise tell a gRPC client that its call has succeeded.
            if client.is_none() {
                denial.headers.push(("grpc-status", denial.grpc_code.to_string()));
            }
            denial
        });
        Self { outcome, allowance: record.allowance, reason, caller: record.caller, usage_label }
    }

    /// The answer to a fault of the filter itself. It is logged if there is an authorizer.
    pub fn fault(authorizer: Option<&Authorizer>) -> Self {
        let refusal = Reason::InternalError.because("the filter failed");
        match authorizer {
            Some(authorizer) => authorizer.deny(refusal),
            None => Self::new(Decision::refused(refusal), None, None),
        }
    }

    pub fn reason(&self) -> &'static str {
        self.reason
    }

    pub fn metadata(&self) -> impl Iterator<Item = (&'static str, &str)> {
        metadata(self.reason, self.caller.as_deref(), self.usage_label.as_deref())
    }
}
