//! Turns a request's credential into a verified caller.

pub mod api_key;
mod caller;
mod claims;
mod http_client;
pub mod jwt;

use std::sync::Arc;

use crate::mapping::{CredentialKind, Route};
use crate::refusal::{Reason, Refusal};
use crate::request::RawRequest;
use api_key::ApiKeys;
pub use caller::Caller;
pub use http_client::is_loopback;
use jwt::Issuers;

pub const API_KEY_HEADER: &str = "x-api-key";

#[derive(Clone, Default)]
pub struct Authenticator {
    pub issuers: Arc<Issuers>,
    pub api_keys: Arc<ApiKeys>,
}

impl Authenticator {
    /// Waits for the keys of the request's token, for a command that has no Envoy waiting on it.
    pub async fn prepare_for(&self, request: &RawRequest<'_>) {
        if let Some(token) =
            request.headers.single("authorization").ok().flatten().and_then(bearer_token)
        {
            self.issuers.wait_for_keys(token).await;
        }
    }

    /// A bearer token decides alone: a bad one is never rescued by a good key beside it.
    pub async fn authenticate(
        &self,
        request: &RawRequest<'_>,
        route: Option<&Route>,
    ) -> Result<Arc<Caller>, Refusal> {
        let authorization = request.headers.single("authorization")?;
        let api_key = request.headers.single(API_KEY_HEADER)?.filter(|key| !key.is_empty());
        match (authorization.and_then(bearer_token), api_key) {
            (Some(token), _) => {
                require_accepted(route, CredentialKind::Jwt)?;
                self.issuers.verify(token, request.time).await
            }
            (None, Some(key)) => {
                require_accepted(route, CredentialKind::ApiKey)?;
                self.api_keys.verify(key, request.time).await
            }
            (None, None) => Err(Reason::NoCredential.because("no bearer token or API key")),
        }
    }
}

pub fn require_accepted(route: Option<&Route>, kind: CredentialKind) -> Result<(), Refusal> {
    if route.is_none_or(|route| route.accepts(kind)) {
        return Ok(());
    }
    Err(Reason::CredentialNotAccepted.because(format!("the route does not accept {}", kind.name())))
}

/// Anything that starts with the scheme counts, however it goes on: the application might find a
/// token in it, so it must not pass unverified beside an API key.
fn bearer_token(authorization: &str) -> Option<&str> {
    let (scheme, rest) = authorization.split_at_checked("bearer".len())?;
    let token = if rest.starts_with(' ') { rest.trim_start_matches(' ') } else { "" };
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}
