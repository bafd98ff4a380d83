//! Verifies JWTs against the configured issuers, and caches the valid ones.

mod fetch;
mod issuer;
mod key;
mod key_set;
mod pem;
mod remote_keys;
mod settings;
pub mod signing;
mod token;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use moka::sync::Cache;
use serde_json::Value;

use super::Caller;
pub(super) use super::overload::fair_queue::FAIR_QUEUE;
use super::provider::lifetime::Lifetime;
use super::provider::population::Populations;
use super::provider::profile::require_audience;
use crate::common::input::yaml::At;
use crate::common::input::{NamedFiles, did_you_mean};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;
use issuer::{Issuer, IssuerStatus, MissingKey};
pub use key::Algorithm;
pub(super) use key_set::{KeySet, read_jwks};
pub use settings::IssuerSettings;
pub(super) use token::Token;
pub use token::has_jwt_form;

const CACHE_BYTES: u64 = 16 << 20;
/// The cache's own overhead for each entry.
const ENTRY_BYTES: usize = 400;

pub struct Issuers {
    by_iss: HashMap<String, Arc<Issuer>>,
    /// Keyed on the whole token.
    verified: Cache<String, Arc<Verified>, foldhash::fast::RandomState>,
}

struct Verified {
    caller: Arc<Caller>,
    lifetime: Lifetime,
    issuer: Arc<Issuer>,
    key_generation: u64,
}

impl Default for Issuers {
    fn default() -> Self {
        let verified = Cache::builder()
            .max_capacity(CACHE_BYTES)
            .weigher(|token: &String, verified: &Arc<Verified>| {
                (token.len() + verified.caller.weight() + ENTRY_BYTES)
                    .try_into()
                    .unwrap_or(u32::MAX)
            })
            .expire_after(UntilExpiry)
            .build_with_hasher(Default::default());
        Self { by_iss: HashMap::new(), verified }
    }
}

impl Issuers {
    pub(super) fn load(
        all: &[At<IssuerSettings>],
        populations: &Populations,
        earlier: &Self,
        files: &mut NamedFiles,
    ) -> Self {
        let mut issuers = Self::default();
        for settings in all {
            settings.check(files.report);
            let before = settings.issuer.first().and_then(|iss| earlier.by_iss.get(iss));
            let Some(issuer) = Issuer::load(settings, populations, before.map(Arc::as_ref), files)
            else {
                continue;
            };
            let issuer = Arc::new(issuer);
            for iss in settings.issuer.iter() {
                if issuers.by_iss.insert(iss.clone(), issuer.clone()).is_some() {
                    let message =
                        "this issuer is listed already; one entry can have several audiences";
                    files.report.error(settings.issuer.node, message);
                }
            }
        }
        issuers
    }

    /// Starts fetching keys ahead of the first token. Needs a Tokio runtime.
    pub fn start(&self) {
        self.by_iss.values().for_each(|issuer| issuer.start());
    }

    pub fn status(&self) -> Vec<IssuerStatus> {
        let mut all = Vec::from_iter(self.by_iss.values().map(|issuer| issuer.status()));
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all.dedup_by(|a, b| a.name == b.name);
        all
    }

    pub async fn wait_for_keys(&self, token: &str) {
        if let Ok((_, issuer)) = Token::parse(token).and_then(|token| self.issuer_of(&token)) {
            issuer.wait_for_keys().await;
        }
    }

    /// The result for a cached token. Returns `None` if the token is not cached, or if its issuer's
    /// keys have changed since it was verified.
    pub fn cached(&self, text: &str, now: Timestamp) -> Option<Result<Arc<Caller>, Refusal>> {
        let is_current = |entry: &Arc<Verified>| {
            entry.issuer.current_keys().is_some_and(|keys| keys.generation == entry.key_generation)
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
    ) -> Result<Arc<Caller>, Refusal> {
        let mut missing_key = None;
        let first_attempt = FAIR_QUEUE
            .run(client, || self.verify_with_current_keys(text, now, &mut missing_key))
            .await;
        let Some(missing_key) = missing_key else { return first_attempt };
        let fetched = missing_key.refetch().await;
        if !missing_key.has_newer_keys() {
            return fetched.and(first_attempt);
        }
        FAIR_QUEUE.run(client, || self.verify_with_current_keys(text, now, &mut None)).await
    }

    /// Sets `missing_key` if the issuer may have a key for the token that we have not fetched.
    fn verify_with_current_keys<'i>(
        &'i self,
        text: &str,
        now: Timestamp,
        missing_key: &mut Option<MissingKey<'i>>,
    ) -> Result<Arc<Caller>, Refusal> {
        let token = Token::parse(text)?;
        let (iss, issuer) = self.issuer_of(&token)?;
        let key_generation = issuer.verify_signature(&token, iss, missing_key)?;

        let claims = &token.unverified_claims;
        let settings = &issuer.settings;
        let lifetime = Lifetime::read(claims, settings.leeway.as_ref().map(|leeway| leeway.0))?
            .require_expiry()?;
        lifetime.check(now)?;
        token.check_type(settings.token_type.as_deref())?;
        require_audience(claims, settings.audience_claim.as_deref(), &settings.audience)?;
        let caller = Arc::new(Caller {
            issuer: Some(iss.clone()),
            expires_at: lifetime.end(),
            ..issuer.profile.caller(claims)?
        });

        let verified =
            Verified { caller: caller.clone(), lifetime, issuer: issuer.clone(), key_generation };
        self.verified.insert(text.into(), Arc::new(verified));
        Ok(caller)
    }

    fn issuer_of(&self, token: &Token) -> Result<(&String, &Arc<Issuer>), Refusal> {
        let iss = token.unverified_claims.get("iss").and_then(Value::as_str);
        let iss =
            iss.ok_or(Reason::UnknownIssuer.because("claim `iss` is missing or not a string"))?;
        self.by_iss.get_key_value(iss).ok_or_else(|| {
            let found = excerpt(iss, 200);
            // Comparing with many issuers would make a forged token costly to refuse.
            let few = (self.by_iss.len() <= 4).then(|| self.by_iss.keys());
            let hint = few
                .and_then(|configured| did_you_mean(found, configured))
                .map(|hint| format!("; {hint}"))
                .unwrap_or_default();
            Reason::UnknownIssuer.because(format!("claim `iss`: `{found}` is not configured{hint}"))
        })
    }
}

/// Evicts a token when it expires. This only frees memory: the lifetime is checked against the
/// clock on every use.
struct UntilExpiry;

impl moka::Expiry<String, Arc<Verified>> for UntilExpiry {
    fn expire_after_create(
        &self,
        _: &String,
        token: &Arc<Verified>,
        _: Instant,
    ) -> Option<Duration> {
        Some(token.lifetime.remaining(Timestamp::now()))
    }
}
