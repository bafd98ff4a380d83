//! Verifies bearer tokens against the configured issuers, and remembers the good ones.

mod issuer;
mod key;
mod key_set;
mod remote_keys;
mod settings;
pub mod signing;
mod token;
mod validity;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use moka::sync::Cache;
use serde_json::Value;

use super::Caller;
use crate::input::yaml::{At, Report};
use crate::input::{NamedFiles, did_you_mean};
use crate::refusal::{Reason, Refusal, excerpt};
use issuer::Issuer;
pub use key::Algorithm;
pub use settings::IssuerSettings;
use token::Token;
use validity::{Lifetime, check_audience};

const CACHE_BYTES: u64 = 16 << 20;
/// What the cache itself spends on an entry.
const ENTRY_BYTES: usize = 400;
const MAX_LEEWAY: Duration = Duration::from_secs(600);

/// Replaced whole, with its cache, whenever an issuer's settings or key files change.
pub struct Issuers {
    by_iss: HashMap<String, Arc<Issuer>>,
    /// The first issuer's population. Its subjects are used as they are; others get a prefix.
    home: String,
    other_populations: HashSet<String>,
    /// Keyed on the whole token.
    verified: Cache<String, Arc<Verified>>,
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
            .build();
        Self {
            by_iss: HashMap::new(),
            home: String::new(),
            other_populations: HashSet::new(),
            verified,
        }
    }
}

impl Issuers {
    /// Problems go to the report. Fetched keys carry over from `earlier` where they still apply.
    pub fn load(all: &[At<IssuerSettings>], earlier: &Self, files: &mut NamedFiles) -> Self {
        let mut issuers = Self::default();
        let mut names = HashSet::new();
        for settings in all {
            check_settings(settings, files.report);
            if !names.insert(&settings.name.value) {
                files.report.error(settings.name.node, "another issuer has this name");
            }
            if issuers.home.is_empty() {
                population(settings).clone_into(&mut issuers.home);
            } else if issuers.home != population(settings) {
                issuers.other_populations.insert(population(settings).to_owned());
            }
            let before = settings.issuer.first().and_then(|iss| earlier.by_iss.get(iss));
            let Some(issuer) = Issuer::load(settings, before.map(Arc::as_ref), files) else {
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

    pub async fn wait_for_keys(&self, token: &str) {
        if let Ok((_, issuer)) = Token::parse(token).and_then(|token| self.issuer_of(&token)) {
            issuer.wait_for_keys().await;
        }
    }

    pub async fn verify(&self, text: &str, now: Timestamp) -> Result<Arc<Caller>, Refusal> {
        if let Some(known) = self.verified.get(text)
            && known
                .issuer
                .current_keys()
                .is_some_and(|keys| keys.generation == known.key_generation)
        {
            known.lifetime.check(now)?;
            return Ok(known.caller.clone());
        }
        let token = Token::parse(text)?;
        let (iss, issuer) = self.issuer_of(&token)?;
        let key_generation = issuer.verify_signature(&token, iss).await?;

        let (claims, settings) = (&token.unverified_claims, &issuer.settings);
        let lifetime = Lifetime::read(claims, settings)?;
        lifetime.check(now)?;
        check_audience(claims, settings)?;
        let mut caller = settings.claims.caller(claims)?;
        caller.id = self.qualify(caller.id, population(settings))?;
        caller.issuer = Some(iss.clone());

        let caller = Arc::new(caller);
        let issuer = issuer.clone();
        let verified = Verified { caller: caller.clone(), lifetime, issuer, key_generation };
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
            let hint = did_you_mean(found, self.by_iss.keys().filter(|_| self.by_iss.len() <= 4));
            let hint = hint.map(|hint| format!("; {hint}")).unwrap_or_default();
            Reason::UnknownIssuer.because(format!("claim `iss`: `{found}` is not configured{hint}"))
        })
    }

    /// Keeps one issuer from naming another's users.
    fn qualify(&self, subject: String, population: &str) -> Result<String, Refusal> {
        if population != self.home {
            return Ok(format!("{population}::{subject}"));
        }
        match subject.split_once("::") {
            Some((prefix, _)) if self.other_populations.contains(prefix) => {
                Err(Reason::BadClaim.because(format!("the subject poses as one of `{prefix}`")))
            }
            _ => Ok(subject),
        }
    }
}

fn population(settings: &IssuerSettings) -> &str {
    settings.population.as_ref().unwrap_or(&settings.name)
}

fn check_settings(settings: &IssuerSettings, report: &mut Report) {
    for name in [&settings.name].into_iter().chain(&settings.population) {
        if name.is_empty()
            || !name.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-.".contains(&b))
        {
            report.error(name.node, "a name takes letters, digits, `_`, `-` and `.`");
        }
    }
    for values in [&settings.issuer, &settings.audience] {
        if values.is_empty() || values.iter().any(String::is_empty) {
            report.error(values.node, "this cannot be empty");
        }
    }
    if let Some(algorithms) = settings.algorithms.as_ref().filter(|list| list.is_empty()) {
        report.error(algorithms.node, "this cannot be empty");
    }
    if let Some(leeway) = settings.leeway.as_ref().filter(|leeway| leeway.0 > MAX_LEEWAY) {
        report.error(leeway.node, "the leeway can be at most 10m");
    }
}

/// Only frees memory: the lifetime is checked against the clock on every use.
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
