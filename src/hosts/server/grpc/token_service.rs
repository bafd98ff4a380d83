//! Token exchange as the gRPC service in proto/.

use jiff::Timestamp;
use tonic::{Request, Response, Status};

use crate::check::decision::{Denial, Dialect};
use crate::check::identity::{Authenticator, TokenPair};
use crate::common::refusal::Refusal;
use crate::hosts::server::ListenerState;
use crate::hosts::server::token_log::log_refusal;

#[allow(clippy::allow_attributes_without_reason, reason = "generated code")]
mod proto {
    tonic::include_proto!("cedargate.v1");
}

use proto::tokens_server::{Tokens, TokensServer};

pub struct TokenService(ListenerState);

pub fn service(server: ListenerState) -> TokensServer<TokenService> {
    TokensServer::new(TokenService(server)).max_decoding_message_size(16 << 10)
}

#[tonic::async_trait]
impl Tokens for TokenService {
    async fn exchange(
        &self,
        request: Request<proto::ExchangeRequest>,
    ) -> Result<Response<proto::TokenPair>, Status> {
        let authenticator = self.authenticator()?;
        let now = Timestamp::now();
        let key = authenticator
            .verify_api_key(&request.get_ref().api_key, None, now)
            .await
            .map_err(status)?;
        answer(authenticator.exchange(&key, now).await)
    }

    async fn refresh(
        &self,
        request: Request<proto::RefreshRequest>,
    ) -> Result<Response<proto::TokenPair>, Status> {
        answer(
            self.authenticator()?
                .refresh(&request.get_ref().refresh_token, None, Timestamp::now())
                .await,
        )
    }
}

impl TokenService {
    fn authenticator(&self) -> Result<Authenticator, Status> {
        let authenticator = self.0.authorizer.authenticator();
        if authenticator.providers.exchange.is_none() {
            return Err(Status::unimplemented("token exchange is not configured"));
        }
        Ok(authenticator)
    }
}

fn answer(issued: Result<TokenPair, Refusal>) -> Result<Response<proto::TokenPair>, Status> {
    let TokenPair { access_token, expires_in, refresh_token, refresh_expires_in } =
        issued.map_err(status)?;
    Ok(Response::new(proto::TokenPair {
        access_token,
        expires_in,
        refresh_token,
        refresh_expires_in,
    }))
}

fn status(refusal: Refusal) -> Status {
    log_refusal(&refusal);
    let denial = Denial::new(&refusal, Dialect::Grpc);
    let mut status = Status::new(i32::from(denial.grpc_code).into(), denial.body);
    if let Some(allowance) = refusal.allowance {
        status.metadata_mut().insert("retry-after", allowance.reset_seconds.into());
    }
    status
}
