//! Turns a request's credential into a verified caller.

pub mod api_key;
mod binding;
mod caller;
mod claims;
mod credential;
mod exchange;
mod identity_token;
pub mod jwt;
mod overload;
mod possession;
mod provider;
mod remote;
pub mod stored;
mod token_verifier;
mod trust;
mod workloads;

use std::net::IpAddr;
use std::sync::Arc;

use crate::check::request::{OwnedRequest, RawRequest};
use crate::check::vocabulary::{AcceptedKinds, CredentialKind};
use crate::common::refusal::{Reason, Refusal};
use api_key::{ApiKeySettings, ApiKeys};
pub use caller::grants::covers;
pub use caller::{
    Audience, Caller, CallerCache, Delegation, DescribedCaller, Login, Membership, VerifiedCaller,
};
pub use claims::DenialTriggers;
pub use credential::key_locations::{API_KEY_HEADER, KeyLocations, basic_credentials};
pub use credential::location::{CredentialLocation, WEBSOCKET_PROTOCOL_HEADER};
use credential::origin;
pub use credential::origin::Origin;
pub use exchange::{Exchange, TokenPair, TokenSettings};
pub use identity_token::{IdentitySigner, IdentityTokenSettings};
pub use possession::{DPOP_SCHEME, uses_dpop_scheme};
pub use provider::http_client::describe as describe_http_error;
pub use remote::{IntrospectionSettings, SessionSettings};
use stored::cache::StoreCache;
pub use trust::{CredentialSettings, Providers, TrustSettings};
pub use workloads::WorkloadSettings;

#[derive(Clone, Default)]
pub struct Authenticator {
    pub providers: Arc<Providers>,
    /// The key file's keys and the system key.
    pub api_keys: Arc<ApiKeys>,
    pub key_locations: Arc<KeyLocations>,
    /// `None` where no credential is checked, as in a bundle's tests.
    pub store_cache: Option<Arc<StoreCache>>,
}

impl Authenticator {
    pub fn new(
        providers: Arc<Providers>,
        api_keys: Arc<ApiKeys>,
        key_settings: &ApiKeySettings,
        store_cache: Arc<StoreCache>,
    ) -> Self {
        let key_locations = Arc::new(KeyLocations::new(key_settings));
        Self { providers, api_keys, key_locations, store_cache: Some(store_cache) }
    }

    /// Looks for a token, an API key, a session and a client certificate, in that order, and
    /// verifies the first that the route accepts. If that one is invalid, the others are not tried.
    pub async fn authenticate(
        &self,
        request: &RawRequest<'_>,
        accepted: AcceptedKinds<'_>,
        client: Option<IpAddr>,
    ) -> Result<VerifiedCaller, Refusal> {
        self.verify_credential(request, accepted, client).await.map(VerifiedCaller::by_credential)
    }

    async fn verify_credential(
        &self,
        request: &RawRequest<'_>,
        accepted: AcceptedKinds<'_>,
        client: Option<IpAddr>,
    ) -> Result<Arc<Caller>, Refusal> {
        let providers = &self.providers;
        let now = request.time;
        let has_key_in_authorization = self.key_locations.is_in_authorization(&request.headers);
        let api_key = self.key_locations.read(&request.headers, has_key_in_authorization)?;
        // An API key in `Authorization` is no token or session, so no provider is ever shown it.
        let read_unless_key = |location: &CredentialLocation| {
            let is_key = has_key_in_authorization && location.header() == Some("authorization");
            if is_key { Ok(None) } else { location.read(request) }
        };
        // Why the first credential was passed over, which is the answer if there is no other.
        let mut passed_over = None;
        for location in &providers.token_locations {
            let Some(token) = read_unless_key(location)? else { continue };
            match self.verifier_for(&token, accepted, now) {
                Ok(verifier) => {
                    self.check_origin(location, request)?;
                    let caller = self.verify_token(verifier, &token, client, now).await?;
                    self.check_possession(&caller, &token, location, request).await?;
                    return Ok(caller);
                }
                Err(refusal) => passed_over = passed_over.or(Some(refusal)),
            }
        }
        if let Some(key) = api_key {
            match accepted.require(CredentialKind::ApiKey) {
                Ok(()) => return Ok(self.verify_api_key(&key, client, now).await?.caller(None)),
                Err(refusal) => passed_over = passed_over.or(Some(refusal)),
            }
        }
        for session in
            providers.sessions.iter().filter(|_| accepted.contains(CredentialKind::Session))
        {
            if let Some(credential) = read_unless_key(&session.location)? {
                self.check_origin(&session.location, request)?;
                // Boxed, so that a call to the provider does not enlarge the future of every check.
                let caller = Box::pin(session.verify(&credential, now)).await?;
                self.check_possession(&caller, &credential, &session.location, request).await?;
                return Ok(caller);
            }
        }
        let workload = request
            .peer
            .filter(|_| accepted.contains(CredentialKind::Mtls))
            .and_then(|peer| providers.workloads.caller(peer));
        workload.ok_or(passed_over.unwrap_or(
            Reason::NoCredential.because("the request has no credential that the route accepts"),
        ))
    }

    /// Loads the store, and the keys for the request's token. This is for commands such as
    /// `explain`, which can wait longer than Envoy would.
    pub async fn preload_for(&self, request: &RawRequest<'_>) {
        if let Some(store_cache) = &self.store_cache {
            store_cache.sync().await;
        }
        for location in &self.providers.token_locations {
            if let Ok(Some(token)) = location.read(request) {
                self.providers.issuers.wait_for_keys(&token, &|iss| self.registration(iss)).await;
            }
        }
    }

    pub fn store_cache(&self) -> Result<&StoreCache, Refusal> {
        self.store_cache.as_deref().ok_or(Reason::StoreUnavailable.because("there is no store"))
    }

    /// Whether a token or an API key may be sent in this header.
    pub fn reads_header(&self, name: &str) -> bool {
        let tokens = self.providers.token_locations.iter().filter_map(CredentialLocation::header);
        tokens.chain(self.key_locations.headers()).any(|header| header == name)
    }

    /// Puts a token in the first configured location.
    pub fn add_token(&self, token: &str, request: &mut OwnedRequest) {
        let bearer = CredentialLocation::authorization("Bearer");
        self.providers.token_locations.first().unwrap_or(&bearer).write(token, request);
    }

    /// Browsers attach cookies to other sites' requests, and attach nothing else.
    fn check_origin(
        &self,
        location: &CredentialLocation,
        request: &RawRequest,
    ) -> Result<(), Refusal> {
        match location {
            CredentialLocation::Cookie { .. } => {
                origin::check(request, &self.providers.trusted_origins)
            }
            _ => Ok(()),
        }
    }
}
