//! Turns a request's credential into a verified caller.

pub mod api_key;
mod caller;
mod claims;
mod grants;
mod http_client;
pub mod jwt;
mod lifetime;
mod origin;
mod place;
mod population;
mod profile;
mod providers;
mod remote;
mod throttle;
mod workloads;

use std::sync::Arc;

use crate::mapping::{CredentialKind, Route};
use crate::refusal::{Reason, Refusal};
use crate::request::RawRequest;
use api_key::ApiKeys;
pub use caller::{Caller, Membership};
pub use http_client::is_loopback;
use place::Place;
pub use providers::{CredentialSettings, Providers, TrustSettings};
pub use remote::{IntrospectionSettings, SessionSettings};
pub use throttle::Throttle;
pub use workloads::WorkloadSettings;

pub const API_KEY_HEADER: &str = "x-api-key";

#[derive(Clone, Default)]
pub struct Authenticator {
    pub providers: Arc<Providers>,
    pub api_keys: Arc<ApiKeys>,
}

impl Authenticator {
    /// The first of token, API key, session and client certificate decides. A bad one is never
    /// rescued by a good one after it.
    pub async fn authenticate(
        &self,
        request: &RawRequest<'_>,
        route: Option<&Route>,
    ) -> Result<Arc<Caller>, Refusal> {
        let (providers, now) = (&self.providers, request.time);
        let api_key = request.headers.single(API_KEY_HEADER)?.filter(|key| !key.is_empty());
        if let Some((place, token)) = self.token(request)? {
            self.check_origin(place, request)?;
            let mut servers = providers.introspection.iter().filter(|_| !jwt::has_jwt_form(token));
            return match servers.find(|server| token.starts_with(&server.settings.token_prefix)) {
                Some(server) => {
                    require_accepted(route, CredentialKind::OpaqueToken)
                        .map(|()| server.verify(token, now))?
                        .await
                }
                None => {
                    require_accepted(route, CredentialKind::Jwt)
                        .map(|()| providers.issuers.verify(token, now))?
                        .await
                }
            };
        }
        if let Some(key) = api_key {
            require_accepted(route, CredentialKind::ApiKey)?;
            return self.api_keys.verify(key, now).await;
        }
        // Browsers and meshes attach these unasked, so one that the route does not take is passed over.
        let accepts = |kind| require_accepted(route, kind).is_ok();
        for session in providers.sessions.iter().filter(|_| accepts(CredentialKind::Session)) {
            if let Some(credential) = session.place.read(&request.headers)? {
                self.check_origin(&session.place, request)?;
                return session.verify(credential, now).await;
            }
        }
        let workload = request
            .peer
            .filter(|_| accepts(CredentialKind::Mtls))
            .and_then(|peer| providers.workloads.caller(peer));
        workload.ok_or(
            Reason::NoCredential.because("the request has no credential that the route accepts"),
        )
    }

    /// Waits for the keys of the request's token, for a command that has no Envoy waiting on it.
    pub async fn prepare_for(&self, request: &RawRequest<'_>) {
        if let Ok(Some((_, token))) = self.token(request) {
            self.providers.issuers.wait_for_keys(token).await;
        }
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

pub fn require_accepted(route: Option<&Route>, kind: CredentialKind) -> Result<(), Refusal> {
    if route.is_none_or(|route| route.accepts(kind)) {
        return Ok(());
    }
    Err(Reason::CredentialNotAccepted.because(format!("the route does not accept {}", kind.name())))
}
