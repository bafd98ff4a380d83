//! Keys that a provider publishes: refreshed in the background, kept through an outage.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use reqwest::Method;
use serde_json::Value;
use tokio::sync::{Notify, watch};
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep_until, timeout};
use url::Url;

use super::key::Algorithm;
use super::key_set::{KeySet, read_jwks};
use crate::identity::http_client::{HttpClient, describe, parse_url, read_body};

const MAX_DOCUMENT_BYTES: usize = 1 << 20;
/// At most one fetch in this time is caused by tokens, however many name unknown keys.
const COOL_DOWN: Duration = Duration::from_secs(5);
/// How long a check waits for a fetch. Below the one second that we recommend as Envoy's timeout.
const PATIENCE: Duration = Duration::from_millis(750);
const FIRST_RETRY: Duration = Duration::from_millis(250);
/// A provider that forbids caching is still asked no more often than this.
const SHORTEST_CACHE_TIME: Duration = Duration::from_secs(5);

/// Where and how to fetch. A reload keeps the keys of an issuer whose plan is unchanged.
#[derive(Clone, PartialEq)]
pub struct FetchPlan {
    pub url: Url,
    /// With these, `url` is a discovery document that must name one of them.
    pub discovery_issuers: Option<Vec<String>>,
    pub algorithms: Option<Vec<Algorithm>>,
    pub allow_plain_http: bool,
    pub private_roots: Option<Vec<u8>>,
    pub bearer_token_file: Option<PathBuf>,
    pub timeout: Duration,
    pub refresh: Duration,
    pub keep_during_outage: Duration,
}

pub struct RemoteKeys {
    shared: Arc<Shared>,
    task: OnceLock<AbortHandle>,
}

struct Shared {
    name: String,
    plan: FetchPlan,
    client: Arc<HttpClient>,
    fetched: ArcSwapOption<Fetched>,
    wanted: Notify,
    progress: watch::Sender<Progress>,
}

struct Fetched {
    keys: Arc<KeySet>,
    document: Value,
    at: Instant,
    fresh_until: Instant,
}

#[derive(Clone, Default)]
struct Progress {
    attempts: u64,
    is_fetching: bool,
    cooling_until: Option<Instant>,
    last_error: Option<String>,
}

impl RemoteKeys {
    pub fn new(name: &str, plan: FetchPlan, client: Arc<HttpClient>) -> Self {
        let (fetched, wanted, progress) = Default::default();
        let shared = Shared { name: name.to_owned(), plan, client, fetched, wanted, progress };
        Self { shared: Arc::new(shared), task: OnceLock::new() }
    }

    /// Starts from the keys of `earlier` if they came from the same place, so that changing a
    /// time-out or rotating a CA during an outage loses nothing.
    pub fn inheriting(self, earlier: &Self) -> Self {
        let origin = |plan: &FetchPlan| {
            (
                plan.url.clone(),
                plan.discovery_issuers.clone(),
                plan.algorithms.clone(),
                plan.allow_plain_http,
            )
        };
        if origin(self.plan()) == origin(earlier.plan()) {
            self.shared.fetched.store(earlier.shared.fetched.load_full());
        }
        self
    }

    pub fn plan(&self) -> &FetchPlan {
        &self.shared.plan
    }

    /// Starts fetching, which goes on until this is dropped. Needs a Tokio runtime.
    pub fn start(&self) {
        self.task.get_or_init(|| tokio::spawn(self.shared.clone().keep_fresh()).abort_handle());
    }

    /// Ends within the fetch's own time limits.
    pub async fn first_attempt(&self) {
        self.start();
        self.shared.progress.subscribe().wait_for(|progress| progress.attempts > 0).await.ok();
    }

    pub fn age(&self) -> Option<Duration> {
        self.shared.fetched.load().as_ref().map(|fetched| fetched.at.elapsed())
    }

    pub fn last_error(&self) -> Option<String> {
        self.shared.progress.borrow().last_error.clone()
    }

    pub fn current(&self) -> Option<Arc<KeySet>> {
        let fetched = self.shared.fetched.load();
        let usable = fetched.as_ref().filter(|fetched| {
            Instant::now() < fetched.fresh_until + self.plan().keep_during_outage
        });
        usable.map(|fetched| fetched.keys.clone())
    }

    /// Asks for a fetch and briefly waits for it. An error means that the keys may be out of date.
    pub async fn refetch(&self) -> Result<(), String> {
        self.start();
        let mut progress = self.shared.progress.subscribe();
        let mut seen = progress.borrow().clone();
        if !seen.is_fetching && seen.attempts > 0 {
            self.shared.wanted.notify_one();
        }
        if seen.is_fetching || seen.cooling_until.is_none_or(|until| until <= Instant::now()) {
            let finished = progress.wait_for(|now| now.attempts > seen.attempts);
            seen = match timeout(PATIENCE, finished).await {
                Ok(Ok(now)) => now.clone(),
                _ => return Err("the provider is slow to answer".to_owned()),
            };
        }
        seen.last_error.map_or(Ok(()), Err)
    }
}

impl Drop for RemoteKeys {
    fn drop(&mut self) {
        self.task.get().inspect(|task| task.abort());
    }
}

impl Shared {
    async fn keep_fresh(self: Arc<Self>) {
        let mut retry = FIRST_RETRY;
        loop {
            self.progress.send_modify(|progress| progress.is_fetching = true);
            let result = self.refresh().await;
            let pause = match &result {
                Ok(fresh_for) => {
                    retry = FIRST_RETRY;
                    *fresh_for
                }
                Err(_) => {
                    retry = (retry * 2).min(COOL_DOWN);
                    retry.mul_f64(0.5 + fastrand::f64() / 2.0)
                }
            };
            self.record(result.err());

            let cooling_until = self.progress.borrow().cooling_until;
            let asked = async {
                self.wanted.notified().await;
                sleep_until(cooling_until.unwrap_or_else(Instant::now)).await;
            };
            if timeout(pause, asked).await.is_ok() {
                self.progress.send_modify(|progress| {
                    progress.is_fetching = true;
                    progress.cooling_until = Some(Instant::now() + COOL_DOWN);
                });
            }
        }
    }

    fn record(&self, error: Option<String>) {
        self.progress.send_modify(|progress| {
            if let Some(error) = error.as_ref().filter(|_| error != progress.last_error) {
                tracing::warn!(issuer = self.name, error, "cannot fetch signing keys");
            }
            progress.attempts += 1;
            progress.is_fetching = false;
            progress.last_error = error;
        });
    }

    /// Returns how long the keys stay fresh.
    async fn refresh(&self) -> Result<Duration, String> {
        let (document, cache_time) = self.get(&self.key_set_url().await?).await?;
        let keys = match self.fetched.load_full().filter(|old| old.document == document) {
            Some(unchanged) => unchanged.keys.clone(),
            None => {
                let (keys, skipped) = read_jwks(&document)?;
                let keys = super::issuer::limit(keys, self.plan.algorithms.as_deref());
                tracing::info!(
                    issuer = self.name,
                    usable = keys.len(),
                    ?skipped,
                    "fetched signing keys"
                );
                // Still applied: keeping the old keys would undo their withdrawal.
                if keys.is_empty() {
                    tracing::error!(issuer = self.name, "the provider publishes no usable key");
                }
                Arc::new(KeySet::new(keys))
            }
        };
        let fresh_for = cache_time.map_or(self.plan.refresh, |cache_time| {
            cache_time.max(SHORTEST_CACHE_TIME).min(self.plan.refresh)
        });
        let fresh_until = Instant::now() + fresh_for;
        self.fetched.store(Some(Arc::new(Fetched {
            keys,
            document,
            at: Instant::now(),
            fresh_until,
        })));
        Ok(fresh_for)
    }

    async fn key_set_url(&self) -> Result<Url, String> {
        let Some(issuers) = &self.plan.discovery_issuers else { return Ok(self.plan.url.clone()) };
        let (document, _) =
            self.get(&self.plan.url).await.map_err(|e| format!("discovery: {e}"))?;
        let field = |name: &str| document.get(name).and_then(Value::as_str).unwrap_or_default();
        if !issuers.iter().any(|issuer| issuer == field("issuer")) {
            let found = crate::refusal::excerpt(field("issuer"), 200);
            return Err(format!("discovery names the issuer `{found}`, expected {issuers:?}"));
        }
        let url = parse_url(field("jwks_uri"), self.plan.allow_plain_http)
            .map_err(|problem| format!("discovery's jwks_uri: {problem}"))?;
        // The loopback exception is for the operator's own URLs, not a remote provider's.
        if self.plan.url.scheme() == "https"
            && url.scheme() != "https"
            && !self.plan.allow_plain_http
        {
            return Err("discovery's jwks_uri is not https".to_owned());
        }
        Ok(url)
    }

    async fn get(&self, url: &Url) -> Result<(Value, Option<Duration>), String> {
        let mut request = self.client.request(Method::GET, url, self.plan.timeout)?;
        if let Some(path) = self.plan.bearer_token_file.clone() {
            // Read each time, since Kubernetes rotates it.
            let read = tokio::task::spawn_blocking(|| std::fs::read_to_string(path)).await;
            let token = read.ok().and_then(Result::ok).ok_or("cannot read `bearer_token_file`")?;
            request = request.bearer_auth(token.trim());
        }
        let response = request.send().await.map_err(describe)?;
        if response.status() != 200 {
            return Err(format!("the provider answered {}", response.status()));
        }
        let cache_control = response.headers().get("cache-control");
        let cache_time = cache_control.and_then(|value| max_age(value.to_str().ok()?));
        let body = read_body(response, MAX_DOCUMENT_BYTES).await?;
        let body = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&body);
        Ok((serde_json::from_slice(body).map_err(|_| "the answer is not JSON")?, cache_time))
    }
}

fn max_age(cache_control: &str) -> Option<Duration> {
    cache_control.split(',').find_map(|directive| {
        let (name, seconds) = directive.trim().split_once('=')?;
        let seconds = seconds.trim_matches('"').parse().ok()?;
        name.eq_ignore_ascii_case("max-age").then(|| Duration::from_secs(seconds))
    })
}
