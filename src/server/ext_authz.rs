//! The Check RPC. It always answers with a verdict: under `failure_mode_allow`, a failed RPC allows.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use envoy_types::pb::envoy::service::auth::v3::{CheckRequest, CheckResponse};
use futures_util::FutureExt;
use tokio::sync::Semaphore;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service};
use tonic::server::{ClientStreamingService, Grpc, NamedService};
use tonic::{Code, Status, Streaming};
use tonic_prost::ProstCodec;

use super::{Shared, check_request, check_response};
use crate::decision::Decision;
use crate::refusal::{Reason, Refusal};
use crate::request::RawRequest;

const MAX_MESSAGE_BYTES: usize = 16 << 20;
const MAX_CHECKS_IN_FLIGHT: usize = 10_000;
const MAX_CHECK_TIME: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Authorization(Arc<Checker>);

struct Checker {
    shared: Shared,
    in_flight: Semaphore,
}

impl Authorization {
    pub fn new(shared: Shared) -> Self {
        Self(Arc::new(Checker { shared, in_flight: Semaphore::new(MAX_CHECKS_IN_FLIGHT) }))
    }
}

impl NamedService for Authorization {
    const NAME: &'static str = "envoy.service.auth.v3.Authorization";
}

impl Service<http::Request<Body>> for Authorization {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let service = self.clone();
        Box::pin(async move {
            if request.uri().path() != "/envoy.service.auth.v3.Authorization/Check" {
                return Ok(Status::unimplemented("the only method is Check").into_http());
            }
            // Check is unary, but tonic's unary handler fails the RPC by itself when a message is
            // too large or unreadable. Reading it as a stream hands those errors to us.
            let mut grpc =
                Grpc::new(ProstCodec::default()).max_decoding_message_size(MAX_MESSAGE_BYTES);
            Ok(grpc.client_streaming(service, request).await)
        })
    }
}

impl ClientStreamingService<CheckRequest> for Authorization {
    type Response = CheckResponse;
    type Future = BoxFuture<tonic::Response<CheckResponse>, Status>;

    fn call(&mut self, request: tonic::Request<Streaming<CheckRequest>>) -> Self::Future {
        let checker = self.0.clone();
        Box::pin(async move {
            let started = Instant::now();
            let answer = guarded(checker.check(request.into_inner(), started)).await;
            Ok(tonic::Response::new(answer.unwrap_or_else(|refusal| {
                checker.respond(None, Decision::refused(refusal), started)
            })))
        })
    }
}

impl Checker {
    async fn check(
        &self,
        mut messages: Streaming<CheckRequest>,
        started: Instant,
    ) -> Result<CheckResponse, Refusal> {
        let overloaded = |_| Reason::Overloaded.because("too many checks are in flight");
        let _place = self.in_flight.try_acquire().map_err(overloaded)?;
        let message = match messages.message().await {
            Ok(Some(message)) => message,
            Err(status) if status.code() == Code::OutOfRange => {
                return Err(Reason::TooLarge.because("the CheckRequest exceeds 16 MiB"));
            }
            _ => return Err(Reason::MalformedRequest.because("the CheckRequest is unreadable")),
        };
        let request = check_request::read(&message)?;
        let running = self.shared.live.load_full();
        let decision = match running.engine() {
            Ok(engine) => engine.check(&request).await,
            Err(refusal) => Decision::refused(refusal),
        };
        self.shared.shadow.offer(&running, &request, &decision);
        Ok(self.respond(Some(&request), decision, started))
    }

    fn respond(
        &self,
        request: Option<&RawRequest>,
        decision: Decision,
        started: Instant,
    ) -> CheckResponse {
        let running = self.shared.live.load();
        self.shared.log.record(
            request,
            &decision,
            &running.state.config.file.decision_log,
            started.elapsed(),
        );
        check_response::build(decision, request.is_some_and(RawRequest::is_grpc))
    }
}

/// Turns a panic or an endless wait into a refusal.
async fn guarded<T>(check: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
    match tokio::time::timeout(MAX_CHECK_TIME, AssertUnwindSafe(check).catch_unwind()).await {
        Ok(Ok(result)) => result,
        Ok(Err(_)) => Err(Reason::InternalError.because("the check panicked")),
        Err(_) => Err(Reason::InternalError.because("the check took too long")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_becomes_a_blocking_503() {
        let refusal = guarded::<()>(async { panic!("a fault") }).await.unwrap_err();
        let decision = Decision::refused(refusal);
        assert_eq!(decision.status(), 503);
        assert_eq!(check_response::build(decision, false).status.unwrap().code, 14);
    }
}
