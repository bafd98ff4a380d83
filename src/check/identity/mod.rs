//! Turns a request's credential into a verified caller.

pub mod api_key;
mod caller;
mod claims;
mod credential;
mod exchange;
pub mod jwt;
mod overload;
mod provider;
mod remote;
pub mod stored;
mod trust;
mod workloads;

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use crate::check::request::RawRequest;
use crate::check::vocabulary::{AcceptedKinds, CredentialKind};
use crate::common::input::yaml::At;
use crate::common::refusal::{Reason, Refusal};
use api_key::ApiKeys;
pub use caller::grants::intersect_permissions;
pub use caller::{Caller, CallerCache, DescribedCaller, Membership, VerifiedCaller};
pub use claims::DenialTriggers;
use credential::location::CredentialLocation;
use credential::origin;
pub use exchange::{Exchange, TokenPair, TokenSettings};
pub use remote::{IntrospectionSettings, SessionSettings};
use stored::cache::StoreCache;
pub use trust::{CredentialSettings, Providers, TrustSettings};
pub use workloads::WorkloadSettings;

pub const API_KEY_HEADER: &str = "x-api-key";

#[derive(Clone, Default)]
pub struct Authenticator {
    pub providers: Arc<Providers>,
    /// The key file's keys and the system key.
    pub api_keys: Arc<ApiKeys>,
    /// Further headers that may carry a key, beside [`API_KEY_HEADER`].
    pub key_headers: Arc<[String]>,
    /// `None` where no credential is checked, as in a bundle's tests.
    pub store_cache: Option<Arc<StoreCache>>,
}

impl Authenticator {
    pub fn new(
        providers: Arc<Providers>,
        api_keys: Arc<ApiKeys>,
        key_headers: &[At<String>],
        store_cache: Arc<StoreCache>,
    ) -> Self {
        let key_headers = key_headers.iter().map(|name| name.to_ascii_lowercase()).collect();
        Self { providers, api_keys, key_headers, store_cache: Some(store_cache) }
    }

    /// Looks for a token, an API key, a session and a client certificate, in that order, and
    /// verifies the first that is present. If that one is invalid, the others are not tried.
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
        let api_key = self.api_key(request)?;
        if let Some((location, token)) = self.token(request)? {
            self.check_origin(location, request)?;
            return self.verify_token(token, accepted, client, now).await;
        }
        if let Some(key) = api_key {
            accepted.require(CredentialKind::ApiKey)?;
            return Ok(self.verify_api_key(key, client, now).await?.caller(None));
        }
        // Browsers attach cookies, and meshes attach certificates, to every request. So these are
        // ignored on a route that does not accept them.
        for session in
            providers.sessions.iter().filter(|_| accepted.contains(CredentialKind::Session))
        {
            if let Some(credential) = session.location.read(&request.headers)? {
                self.check_origin(&session.location, request)?;
                return session.verify(credential, now).await;
            }
        }
        let workload = request
            .peer
            .filter(|_| accepted.contains(CredentialKind::Mtls))
            .and_then(|peer| providers.workloads.caller(peer));
        workload.ok_or(
            Reason::NoCredential.because("the request has no credential that the route accepts"),
        )
    }

    async fn verify_token(
        &self,
        token: &str,
        accepted: AcceptedKinds<'_>,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<Arc<Caller>, Refusal> {
        let providers = &self.providers;
        let cached = providers.issuers.cached(token, now);
        // Routes, policies and rate limits treat a token that was issued for an API key as that
        // key.
        if cached.is_none()
            && let Some(key_caller) = self.verify_access_token(token, client, now).await
        {
            return accepted.require(CredentialKind::ApiKey).and(key_caller);
        }
        // JWTs and our own refresh tokens are never sent to an introspection endpoint.
        let server = providers.introspection.iter().find(|server| {
            cached.is_none()
                && !jwt::has_jwt_form(token)
                && token.starts_with(&server.settings.token_prefix)
                && !token.starts_with("rft_")
        });
        let kind = if server.is_some() { CredentialKind::OpaqueToken } else { CredentialKind::Jwt };
        accepted.require(kind)?;
        let caller = match (cached, server) {
            (Some(result), _) => result?,
            // Boxed, so that these slow paths do not enlarge the future of every check.
            (None, Some(server)) => Box::pin(server.verify(token, now)).await?,
            (None, None) => Box::pin(providers.issuers.verify(token, client, now)).await?,
        };
        self.check_revocations(&caller, caller.tenant.as_deref(), now)?;
        Ok(caller)
    }

    fn api_key<'r>(&self, request: &RawRequest<'r>) -> Result<Option<&'r str>, Refusal> {
        let mut first_key = None;
        for name in self.key_headers.iter().map(String::as_str).chain([API_KEY_HEADER]) {
            if let Some(key) = request.headers.single(name)?.filter(|key| !key.is_empty())
                && *first_key.get_or_insert(key) != key
            {
                return Err(Reason::AmbiguousRequest.because("the request has two API keys"));
            }
        }
        Ok(first_key)
    }

    /// Loads the store, and the keys for the request's token. This is for commands such as
    /// `explain`, which can wait longer than Envoy would.
    pub async fn preload_for(&self, request: &RawRequest<'_>) {
        if let Some(store_cache) = &self.store_cache {
            store_cache.sync().await;
        }
        if let Ok(Some((_, token))) = self.token(request) {
            self.providers.issuers.wait_for_keys(token).await;
        }
    }

    pub fn store_cache(&self) -> Result<&StoreCache, Refusal> {
        self.store_cache.as_deref().ok_or(Reason::StoreUnavailable.because("there is no store"))
    }

    /// Whether a token or an API key may be sent in this header.
    pub fn reads_header(&self, name: &str) -> bool {
        let tokens = self.providers.token_locations.iter().filter_map(CredentialLocation::header);
        tokens
            .chain(self.key_headers.iter().map(String::as_str))
            .chain([API_KEY_HEADER])
            .any(|header| header == name)
    }

    /// The header name and value that put a token in the first configured location.
    pub fn token_header(&self, token: &str) -> (String, String) {
        match self.providers.token_locations.first().unwrap_or(&CredentialLocation::bearer()) {
            CredentialLocation::Header { name, prefix } => {
                (name.clone(), format!("{prefix} {token}"))
            }
            CredentialLocation::Cookie(name) => ("cookie".to_owned(), format!("{name}={token}")),
        }
    }

    fn token<'r>(
        &self,
        request: &RawRequest<'r>,
    ) -> Result<Option<(&CredentialLocation, &'r str)>, Refusal> {
        for location in &self.providers.token_locations {
            if let Some(token) = location.read(&request.headers)? {
                return Ok(Some((location, token)));
            }
        }
        Ok(None)
    }

    fn check_origin(
        &self,
        location: &CredentialLocation,
        request: &RawRequest,
    ) -> Result<(), Refusal> {
        match location {
            CredentialLocation::Cookie(_) => {
                origin::check(request, &self.providers.trusted_origins)
            }
            CredentialLocation::Header { .. } => Ok(()),
        }
    }
}
