//! Verifies JWTs against the configured issuers, and caches the valid ones.

mod directory;
mod fetch;
mod host_pattern;
mod issuer;
mod issuer_pattern;
mod key;
mod key_set;
mod key_source;
pub(super) mod pem;
mod registration;
mod registry;
mod remote_keys;
mod settings;
pub mod signing;
mod signing_keys;
mod template;
mod token;

use std::net::IpAddr;
use std::sync::{Arc, Weak};

use jiff::Timestamp;

use super::Caller;
pub(super) use super::overload::fair_queue::FAIR_QUEUE;
use super::provider::lifetime::Lifetime;
use super::provider::population::Populations;
use super::provider::profile::require_audience;
use crate::common::cache::ByteCache;
use crate::common::input::NamedFiles;
use crate::common::input::yaml::At;
use crate::common::refusal::Refusal;
use directory::{Directory, FindRegistration, Found};
use issuer::{Issuer, MissingKey};
pub use key::Algorithm;
pub(super) use key_set::{KeySet, is_private, read_jwk, read_jwks};
pub use registration::{ProviderRecord, ProviderTerms, Registration, Registrations};
pub use registry::{Registry, RegistrySettings, rebuild_issuers};
pub use settings::IssuerSettings;
pub(super) use signing_keys::SigningKeys;
pub(super) use token::Token;
pub use token::has_jwt_form;

const CACHE_BYTES: u64 = 16 << 20;
const TYPICAL_ENTRY_BYTES: u64 = 2 << 10;

pub struct Issuers {
    pub directory: Directory,
    /// Keyed on the whole token. An expired one stays until it is pushed out, since the lifetime
    /// is checked on every use.
    verified: ByteCache<Box<str>, Arc<Verified>>,
}

struct Verified {
    caller: Arc<Caller>,
    lifetime: Lifetime,
    /// Weak, so that a provider that is deleted or changed takes its cached tokens with it.
    issuer: Weak<Issuer>,
    key_generation: u64,
}

impl Default for Issuers {
    fn default() -> Self {
        let verified = ByteCache::new(CACHE_BYTES, TYPICAL_ENTRY_BYTES);
        Self { directory: Directory::default(), verified }
    }
}

impl Issuers {
    pub(super) fn load(
        all: &[At<IssuerSettings>],
        registry: Option<&RegistrySettings>,
        populations: &Populations,
        earlier: &Self,
        files: &mut NamedFiles,
    ) -> Self {
        let directory = Directory::load(all, registry, populations, &earlier.directory, files);
        Self { directory, ..Self::default() }
    }

    pub async fn wait_for_keys(&self, token: &str, registered: FindRegistration<'_>) {
        let Ok(token) = Token::parse(token) else { return };
        if let Ok(found) = self.directory.issuer_of(&token, None, registered) {
            found.issuer.wait_for_keys().await;
        }
    }

    /// The result for a cached token. Returns `None` if the token is not cached, or if its issuer's
    /// keys or registration have changed since it was verified.
    pub fn cached(&self, text: &str, now: Timestamp) -> Option<Result<Arc<Caller>, Refusal>> {
        let is_current = |entry: &Arc<Verified>| {
            entry.issuer.upgrade().and_then(|issuer| issuer.key_generation())
                == Some(entry.key_generation)
        };
        let entry =
            crate::common::counters::TOKENS.count(self.verified.get(text).filter(is_current))?;
        Some(entry.lifetime.check(now).map(|()| entry.caller.clone()))
    }

    /// Verifies a token. If its key is unknown, refetches the issuer's keys and tries once more.
    ///
    /// Each attempt parses the token again, so that no waiting check holds a parsed token, which
    /// can take many times the memory of its text.
    pub async fn verify(
        &self,
        text: &str,
        client: Option<IpAddr>,
        now: Timestamp,
        registered: FindRegistration<'_>,
    ) -> Result<Arc<Caller>, Refusal> {
        let mut missing_key = None;
        let first_attempt = FAIR_QUEUE
            .run(client, || {
                self.verify_with_current_keys(text, client, now, registered, &mut missing_key)
            })
            .await;
        let Some(missing_key) = missing_key else { return first_attempt };
        let fetched = missing_key.refetch().await;
        if !missing_key.has_newer_keys() {
            return fetched.and(first_attempt);
        }
        FAIR_QUEUE
            .run(client, || self.verify_with_current_keys(text, client, now, registered, &mut None))
            .await
    }

    /// Sets `missing_key` if the issuer may have a key for the token that we have not fetched.
    fn verify_with_current_keys(
        &self,
        text: &str,
        client: Option<IpAddr>,
        now: Timestamp,
        registered: FindRegistration,
        missing_key: &mut Option<MissingKey>,
    ) -> Result<Arc<Caller>, Refusal> {
        let token = Token::parse(text)?;
        let Found { iss, issuer, template } =
            self.directory.issuer_of(&token, client, registered)?;
        let key_generation = issuer.verify_signature(&token, iss, missing_key)?;

        let claims = &token.unverified_claims;
        let settings = &issuer.settings;
        let lifetime = Lifetime::read(claims, settings.leeway.as_ref().map(|leeway| leeway.0))?
            .require_expiry()?;
        lifetime.check(now)?;
        token.check_type(settings.token_type.as_deref())?;
        let claim = settings.audience_claim.as_deref();
        let audience = require_audience(claims, claim, &settings.audience, &settings.mcp_audience)?;
        let caller = Arc::new(Caller {
            issuer: Some(iss.to_owned()),
            expires_at: lifetime.end(),
            audience,
            ..issuer.profile.caller(claims)?
        });

        if let Some((template, tenant)) = template {
            template.confirm(tenant, &issuer);
        }
        let verified = Verified {
            caller: caller.clone(),
            lifetime,
            issuer: Arc::downgrade(&issuer),
            key_generation,
        };
        let bytes = text.len() + caller.weight() + size_of::<Verified>();
        self.verified.insert(text.into(), Arc::new(verified), bytes);
        Ok(caller)
    }
}
