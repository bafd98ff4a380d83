//! The Check RPC. It always answers with a verdict: under `failure_mode_allow`, a failed RPC allows.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use envoy_types::pb::envoy::service::auth::v3::{CheckRequest, CheckResponse};
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service};
use tonic::server::{ClientStreamingService, Grpc, NamedService};
use tonic::{Code, Status, Streaming};
use tonic_prost::ProstCodec;

use super::checker::MAX_MESSAGE_BYTES;
use super::{Shared, check_request, check_response};
use crate::refusal::{Reason, Refusal};

#[derive(Clone)]
pub struct Authorization(Arc<Shared>);

impl Authorization {
    pub fn new(shared: Shared) -> Self {
        Self(Arc::new(shared))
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
        let shared = self.0.clone();
        Box::pin(async move {
            let check = check(&shared, request.into_inner());
            let answer = shared.guard(check, |decision| check_response::build(decision, false));
            Ok(tonic::Response::new(answer.await))
        })
    }
}

async fn check(
    shared: &Shared,
    mut messages: Streaming<CheckRequest>,
) -> Result<CheckResponse, Refusal> {
    let message = match messages.message().await {
        Ok(Some(message)) => message,
        Err(status) if status.code() == Code::OutOfRange => {
            return Err(Reason::TooLarge.because("the CheckRequest exceeds 16 MiB"));
        }
        _ => return Err(Reason::MalformedRequest.because("the CheckRequest is unreadable")),
    };
    let request = check_request::read(&message)?;
    shared
        .check(&request, |_, _| {}, |decision| check_response::build(decision, request.is_grpc()))
        .await
}
