//! Credentials that only their provider can validate. Answers are cached briefly, and concurrent
//! checks of one credential share one call.

mod introspection;
mod session;

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use jiff::Timestamp;
use moka::sync::Cache;
use reqwest::{Method, RequestBuilder};
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::Caller;
use super::claims::{self, Claims};
use super::overload::wait_limit::WaitLimit;
use super::provider::http_client::{HttpClient, describe, parse_url, read_body};
use crate::common::crypto::{Digest, sha256};
use crate::common::input::yaml::At;
use crate::common::input::{Interval, NamedFiles};
use crate::common::refusal::{Reason, Refusal};
pub use introspection::{Introspection, IntrospectionSettings};
pub use session::{Session, SessionSettings};

const MAX_CREDENTIAL_BYTES: usize = 8 << 10;
const MAX_ANSWER_BYTES: usize = 256 << 10;
const MAX_CALLS_IN_FLIGHT: usize = 128;
const MAX_CACHE_TIME: Duration = Duration::from_secs(300);
const REFUSAL_CACHE_TIME: Duration = Duration::from_secs(2);

/// How the provider is called.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq)]
pub struct CallSettings {
    /// Certificates to trust instead of the system's.
    ca_file: Option<At<std::path::PathBuf>>,
    /// For each call. By default 900ms, which is within the time that we recommend Envoy to wait.
    timeout: Option<Interval>,
    /// How long an answer is reused, and so how late a revocation can be. By default 10s.
    cache: Option<At<Interval>>,
}

type Answer = Result<Arc<Caller>, Refusal>;

/// A provider's endpoint, with the caches and limits for calls to it.
struct Remote {
    name: String,
    url: Url,
    client: Arc<HttpClient>,
    timeout: Duration,
    cache_time: Duration,
    /// Kept separately from `refused`, so that a flood of invalid credentials cannot evict valid
    /// ones.
    accepted: Cache<Digest, (Instant, Arc<Caller>)>,
    refused: Cache<Digest, Refusal>,
    pending: Mutex<HashMap<Digest, Shared<BoxFuture<'static, Answer>>>>,
    waiting: WaitLimit,
    /// Whether the latest call failed, so that the provider neither accepted nor refused the
    /// credential.
    is_failing: AtomicBool,
}

impl Remote {
    fn load(
        name: &str,
        url: &At<String>,
        allow_plain_http: bool,
        call: &CallSettings,
        files: &mut NamedFiles,
    ) -> Option<Arc<Self>> {
        let url = files.report.check(url.node, parse_url(url, allow_plain_http))?;
        let client = match &call.ca_file {
            Some(path) => files.read(path, |pem| HttpClient::with_private_roots(&pem))?,
            None => HttpClient::shared(),
        };
        if let Some(long) = call.cache.as_ref().filter(|cache| cache.0 > MAX_CACHE_TIME) {
            files.report.error(long.node, "this can be at most 5m");
        }
        let cache_time = call.cache.as_ref().map_or(Duration::from_secs(10), |cache| cache.0);
        let weigh = |_: &Digest, (_, caller): &(Instant, Arc<Caller>)| {
            (caller.weight() + 400).try_into().unwrap_or(u32::MAX)
        };
        Some(Arc::new(Self {
            name: name.to_owned(),
            url,
            client,
            timeout: call.timeout.map_or(Duration::from_millis(900), |timeout| timeout.0),
            cache_time,
            accepted: Cache::builder()
                .max_capacity(8 << 20)
                .weigher(weigh)
                .time_to_live(cache_time)
                .build(),
            refused: Cache::builder()
                .max_capacity(2000)
                .time_to_live(REFUSAL_CACHE_TIME.min(cache_time))
                .build(),
            pending: Mutex::default(),
            waiting: WaitLimit::new(),
            is_failing: false.into(),
        }))
    }

    /// Runs `call_provider`, unless the answer is cached or a call for this credential is in
    /// flight.
    async fn verify<F>(
        self: &Arc<Self>,
        credential: &str,
        now: Timestamp,
        call_provider: impl FnOnce() -> F,
    ) -> Answer
    where
        F: Future<Output = Result<Caller, Refusal>> + Send + 'static,
    {
        if !(1..=MAX_CREDENTIAL_BYTES).contains(&credential.len())
            || !credential.bytes().all(|b| b.is_ascii_graphic() || b == b' ')
        {
            return Err(Reason::MalformedToken
                .because("the credential is empty, over 8 KiB, or not printable"));
        }
        let key = sha256(credential);
        let caller = match crate::common::counters::REMOTE_ANSWERS.count(self.cached(&key)) {
            Some(cached) => cached?,
            None => {
                let answer = self.join_or_start(key, call_provider)?;
                let _wait_permit = self
                    .waiting
                    .try_acquire_for_provider(self.is_failing.load(Ordering::Relaxed))
                    .ok_or_else(|| self.overloaded())?;
                answer.await?
            }
        };
        match caller.expires_at.filter(|expiry| *expiry <= now) {
            Some(expiry) => {
                Err(Reason::TokenExpired.because(format!("the credential expired at {expiry}")))
            }
            None => Ok(caller),
        }
    }

    fn overloaded(&self) -> Refusal {
        Reason::Overloaded.because(format!("too many checks are waiting for `{}`", self.name))
    }

    fn cached(&self, key: &Digest) -> Option<Answer> {
        let fresh =
            self.accepted.get(key).filter(|(called_at, _)| called_at.elapsed() < self.cache_time);
        fresh.map(|(_, caller)| Ok(caller)).or_else(|| self.refused.get(key).map(Err))
    }

    fn join_or_start<F>(
        self: &Arc<Self>,
        key: Digest,
        call_provider: impl FnOnce() -> F,
    ) -> Result<Shared<BoxFuture<'static, Answer>>, Refusal>
    where
        F: Future<Output = Result<Caller, Refusal>> + Send + 'static,
    {
        let mut pending = self.pending.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(shared) = pending.get(&key) {
            return Ok(shared.clone());
        }
        if let Some(cached) = self.cached(&key) {
            return Ok(std::future::ready(cached).boxed().shared());
        }
        if pending.len() >= MAX_CALLS_IN_FLIGHT {
            return Err(self.overloaded());
        }
        let remote = self.clone();
        let call = call_provider();
        let called_at = Instant::now();
        // The call runs as a separate task, so that its answer is cached even if Envoy has stopped
        // waiting.
        let task = tokio::spawn(async move {
            let panicked = |_| Err(Reason::InternalError.because("the call panicked"));
            let answer = std::panic::AssertUnwindSafe(call)
                .catch_unwind()
                .await
                .unwrap_or_else(panicked)
                .map(Arc::new);
            match &answer {
                Ok(caller) => remote.accepted.insert(key, (called_at, caller.clone())),
                Err(refusal) if refusal.reason.public().status == 401 => {
                    remote.refused.insert(key, refusal.clone())
                }
                Err(_) => {}
            }
            remote.pending.lock().unwrap_or_else(PoisonError::into_inner).remove(&key);
            answer
        });
        let shared = task.map(|ended| {
            ended.unwrap_or(Err(Reason::InternalError.because("the call was stopped")))
        });
        Ok(pending.entry(key).or_insert(shared.boxed().shared()).clone())
    }

    /// Returns the provider's JSON for a 200, and `None` for one of `refusal_statuses`.
    async fn call(
        &self,
        method: Method,
        build_request: impl FnOnce(RequestBuilder) -> RequestBuilder,
        refusal_statuses: &[u16],
    ) -> Result<Option<Claims>, Refusal> {
        let answer = async {
            let request = self.client.request(method, &self.url, self.timeout).await?;
            let request = build_request(request.header("accept", "application/json"));
            let response = request.send().await.map_err(describe)?;
            match response.status().as_u16() {
                200 => claims::parse(&read_body(response, MAX_ANSWER_BYTES).await?)
                    .map(Some)
                    .ok_or("its answer is not a JSON object".to_owned()),
                status if refusal_statuses.contains(&status) => Ok(None),
                status => Err(format!("it answered {status}")),
            }
        };
        let answer = answer.await;
        self.is_failing.store(answer.is_err(), Ordering::Relaxed);
        answer.map_err(|why| Reason::ProviderUnavailable.because(format!("`{}`: {why}", self.name)))
    }
}
