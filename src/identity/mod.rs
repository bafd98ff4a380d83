//! Turns a request's credential into a verified caller.

pub mod api_key;
mod caller;
mod caller_cache;
mod claim_mapping;
mod claims;
mod described;
mod exchange;
mod grants;
mod http_client;
pub mod jwt;
mod keyring;
mod lanes;
mod last_use;
mod lifetime;
mod limiter;
mod origin;
mod place;
mod population;
mod profile;
mod provider_settings;
mod providers;
mod remote;
pub mod replica;
pub mod revocation;
mod verified;
mod waiting;
mod workloads;

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use crate::input::yaml::At;
use crate::refusal::{Reason, Refusal};
use crate::request::RawRequest;
use crate::vocabulary::{AcceptedKinds, CredentialKind};
use api_key::ApiKeys;
pub use caller::{Caller, Membership};
pub use caller_cache::CallerCache;
pub use claims::DenialTriggers;
pub use described::DescribedCaller;
pub use exchange::{Exchange, TokenPair, TokenSettings};
pub use grants::narrower;
use place::Place;
pub use providers::{CredentialSettings, Providers, TrustSettings};
pub use remote::{IntrospectionSettings, SessionSettings};
pub use verified::VerifiedCaller;
pub use workloads::WorkloadSettings;

pub const API_KEY_HEADER: &str = "x-api-key";

#[derive(Clone, Default)]
pub struct Authenticator {
    pub providers: Arc<Providers>,
    /// The key file's keys and the system key.
    pub api_keys: Arc<ApiKeys>,
    /// Where a key may be sent, beside [`API_KEY_HEADER`].
    pub key_headers: Arc<[String]>,
    /// None where no credential is checked, as in a bundle's tests.
    pub replica: Option<Arc<replica::Replica>>,
}

impl Authenticator {
    pub fn new(
        providers: Arc<Providers>,
        api_keys: Arc<ApiKeys>,
        key_headers: &[At<String>],
        replica: Arc<replica::Replica>,
    ) -> Self {
        let key_headers = key_headers.iter().map(|name| name.to_ascii_lowercase()).collect();
        Self { providers, api_keys, key_headers, replica: Some(replica) }
    }

    /// The first of token, API key, session and client certificate decides. A bad one is never
    /// rescued by a good one after it.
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
        let (providers, now) = (&self.providers, request.time);
        let api_key = self.api_key(request)?;
        if let Some((place, token)) = self.token(request)? {
            self.check_origin(place, request)?;
            return self.verify_token(token, accepted, client, now).await;
        }
        if let Some(key) = api_key {
            accepted.require(CredentialKind::ApiKey)?;
            return Ok(self.verify_api_key(key, client, now).await?.caller(None));
        }
        // Browsers and meshes attach these unasked, so one that the route does not take is passed over.
        for session in
            providers.sessions.iter().filter(|_| accepted.contains(CredentialKind::Session))
        {
            if let Some(credential) = session.place.read(&request.headers)? {
                self.check_origin(&session.place, request)?;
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
        let remembered = providers.issuers.remembered(token, now);
        // A token that a key bought is that key, to routes, policies and limits alike.
        if remembered.is_none()
            && let Some(own) = self.verify_access_token(token, client, now).await
        {
            return accepted.require(CredentialKind::ApiKey).and(own);
        }
        let mut servers = providers
            .introspection
            .iter()
            .filter(|_| remembered.is_none() && !jwt::has_jwt_form(token));
        let server = servers.find(|server| {
            token.starts_with(&server.settings.token_prefix) && !token.starts_with("rft_")
        });
        accepted.require(if server.is_some() {
            CredentialKind::OpaqueToken
        } else {
            CredentialKind::Jwt
        })?;
        let caller = match (remembered, server) {
            (Some(known), _) => known?,
            // Boxed, so that the usual check does not carry the state of these slower ones.
            (None, Some(server)) => Box::pin(server.verify(token, now)).await?,
            (None, None) => Box::pin(providers.issuers.verify(token, client, now)).await?,
        };
        self.check_revocations(&caller, caller.tenant.as_deref(), now).map(|()| caller)
    }

    fn api_key<'r>(&self, request: &RawRequest<'r>) -> Result<Option<&'r str>, Refusal> {
        let mut found = None;
        for name in self.key_headers.iter().map(String::as_str).chain([API_KEY_HEADER]) {
            if let Some(key) = request.headers.single(name)?.filter(|key| !key.is_empty())
                && *found.get_or_insert(key) != key
            {
                return Err(Reason::AmbiguousRequest.because("the request has two API keys"));
            }
        }
        Ok(found)
    }

    /// Waits for the store and for the keys of the request's token, for a command that has no Envoy waiting on it.
    pub async fn prepare_for(&self, request: &RawRequest<'_>) {
        if let Some(replica) = &self.replica {
            replica.sync().await;
        }
        if let Ok(Some((_, token))) = self.token(request) {
            self.providers.issuers.wait_for_keys(token).await;
        }
    }

    pub fn replica(&self) -> Result<&replica::Replica, Refusal> {
        self.replica.as_deref().ok_or(Reason::StoreUnavailable.because("there is no store"))
    }

    /// Whether a token or an API key may be sent in this header.
    pub fn reads_header(&self, name: &str) -> bool {
        let tokens = self.providers.token_places.iter().filter_map(Place::header);
        tokens
            .chain(self.key_headers.iter().map(String::as_str))
            .chain([API_KEY_HEADER])
            .any(|known| known == name)
    }

    /// Puts a token where it will be looked for first.
    pub fn token_header(&self, token: &str) -> (String, String) {
        match self.providers.token_places.first().unwrap_or(&Place::bearer()) {
            Place::Header { name, prefix } => (name.clone(), format!("{prefix} {token}")),
            Place::Cookie(name) => ("cookie".to_owned(), format!("{name}={token}")),
        }
    }

    fn token<'r>(&self, request: &RawRequest<'r>) -> Result<Option<(&Place, &'r str)>, Refusal> {
        let mut found = self
            .providers
            .token_places
            .iter()
            .map(|place| Ok(place.read(&request.headers)?.map(|token| (place, token))));
        found.find_map(Result::transpose).transpose()
    }

    fn check_origin(&self, place: &Place, request: &RawRequest) -> Result<(), Refusal> {
        place
            .header()
            .map_or_else(|| origin::check(request, &self.providers.trusted_origins), |_| Ok(()))
    }
}
