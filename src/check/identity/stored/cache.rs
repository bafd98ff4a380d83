//! This sidecar's copy of the store's keys and revocations, so that a check never asks the store.

use std::num::NonZeroU32;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde::Serialize;

use super::last_use::LastUse;
use super::rate_limiter::RateLimiter;
use super::revocation::{Revocation, Revocations};
use crate::check::identity::api_key::{ApiKey, ApiKeys, KeyRecord, RateLimit, Status};
use crate::common::refusal::{Reason, Refusal};
use crate::common::store::{self, Changes, Cursor, Store, StoreSettings, Table};

const POLL: Duration = Duration::from_millis(200);
const HOUSEKEEPING: Duration = Duration::from_secs(60);

/// Lives as long as the process.
pub struct StoreCache {
    pub store: Store,
    pub limiter: RateLimiter,
    max_outage: Duration,
    accepts_tokens_during_outage: bool,
    contents: RwLock<Contents>,
    cursor: tokio::sync::Mutex<Cursor>,
    pub last_use: LastUse,
}

#[derive(Default)]
pub struct Contents {
    pub keys: ApiKeys,
    pub revocations: Revocations,
    /// When the last successful reading began.
    synced: Option<Instant>,
    error: Option<String>,
}

#[derive(Serialize)]
pub struct Health {
    pub keys: usize,
    pub seconds_since_sync: Option<u64>,
    pub error: Option<String>,
}

impl StoreCache {
    pub fn new(store: Store, settings: &StoreSettings) -> Arc<Self> {
        let (limiter, contents, cursor, last_use) = Default::default();
        let (max_outage, accepts_tokens_during_outage) =
            (settings.max_outage(), settings.insecure_accept_tokens_during_outage);
        Arc::new(Self {
            store,
            limiter,
            max_outage,
            accepts_tokens_during_outage,
            contents,
            cursor,
            last_use,
        })
    }

    /// Whatever the copy holds, however old.
    pub fn read(&self) -> RwLockReadGuard<'_, Contents> {
        self.contents.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// The copy, unless the store has been out of reach for too long.
    pub fn recent(&self) -> Result<RwLockReadGuard<'_, Contents>, Refusal> {
        let contents = self.read();
        match contents.synced {
            Some(synced) if synced.elapsed() <= self.max_outage => Ok(contents),
            _ => Err(contents.unavailable()),
        }
    }

    /// For judging another issuer's token.
    pub fn for_tokens(&self) -> Result<RwLockReadGuard<'_, Contents>, Refusal> {
        if self.accepts_tokens_during_outage { Ok(self.read()) } else { self.recent() }
    }

    pub fn has_synced(&self) -> bool {
        self.accepts_tokens_during_outage || self.read().synced.is_some()
    }

    pub fn health(&self) -> Health {
        let contents = self.read();
        let seconds_since_sync = contents.synced.map(|synced| synced.elapsed().as_secs());
        Health {
            keys: contents.keys.all().count(),
            seconds_since_sync,
            error: contents.error.clone(),
        }
    }

    /// Bounds what one tenant can write to the store, where a full Redis would refuse revocations.
    pub async fn admit_writes(
        &self,
        kind: &str,
        tenant: Option<&str>,
        per_hour: NonZeroU32,
    ) -> Result<(), Refusal> {
        let id = format!("{kind}:{}", tenant.unwrap_or_default());
        let limit = RateLimit { per_minute: None, per_hour: Some(per_hour) };
        let admitted = self.limiter.admit(&id, limit, Some(&self.store)).await;
        admitted.map(drop).map_err(|refusal| Refusal {
            detail: format!("the tenant has made {per_hour} {kind} within an hour").into(),
            ..refusal
        })
    }

    /// Runs for ever.
    pub async fn follow(self: Arc<Self>) {
        let reading = async {
            loop {
                tokio::time::sleep(POLL).await;
                self.sync().await;
            }
        };
        let tidying = async {
            let mut last = Instant::now();
            loop {
                tokio::time::sleep(Duration::from_secs(1)).await;
                self.last_use.report(&self.store).await;
                if last.elapsed() >= HOUSEKEEPING {
                    last = Instant::now();
                    self.limiter.forget_idle();
                    self.contents
                        .write()
                        .unwrap_or_else(PoisonError::into_inner)
                        .revocations
                        .forget_expired(Timestamp::now());
                }
            }
        };
        tokio::join!(reading, tidying);
    }

    /// Reads what has changed. A failure is kept for checks and `/status` to see.
    pub async fn sync(&self) {
        let (mut cursor, began) = (self.cursor.lock().await, Instant::now());
        let result = self.store.changes(Table::Access, *cursor).await.and_then(|changes| {
            *cursor = self.apply(changes)?;
            Ok(())
        });
        let error = result.err().map(|error| error.to_string());
        let mut contents = self.contents.write().unwrap_or_else(PoisonError::into_inner);
        match (&error, &contents.error) {
            (Some(why), None) => tracing::error!(why, "cannot read the store"),
            (None, Some(_)) => tracing::info!("the store is reachable again"),
            _ => {}
        }
        contents.synced = if error.is_none() { Some(began) } else { contents.synced };
        contents.error = error;
    }

    fn apply(
        &self,
        Changes { is_whole, records, cursor }: Changes,
    ) -> Result<Cursor, store::Error> {
        let (mut keys, mut damaged, mut revocations) = (Vec::new(), Vec::new(), Vec::new());
        let before = self.read();
        // A store that was rolled back has forgotten revocations, but we need not.
        let was_revoked = |key: &&Arc<ApiKey>| key.status == Status::Revoked;
        for record in &records {
            if record.id.starts_with(Revocation::STORE_PREFIX) {
                revocations.push(record.value::<Revocation>()?);
            } else if let Some(id) = record.id.strip_prefix(KeyRecord::STORE_PREFIX)
                && before.keys.get(id).filter(was_revoked).is_none()
            {
                let earlier = before.keys.get(id).map(Arc::as_ref);
                match record.value().ok().and_then(|record| ApiKey::new(record, earlier).ok()) {
                    Some(key) => keys.push(Arc::new(key)),
                    // One bad key must not keep every later revocation from arriving.
                    None => {
                        tracing::error!(id, "a stored key is damaged, and so refused");
                        damaged.push(id);
                    }
                }
            }
        }
        let replacement = is_whole.then(|| {
            let mut whole = ApiKeys::default();
            keys.drain(..)
                .chain(before.keys.all().filter(was_revoked).cloned())
                .for_each(|key| whole.insert(key));
            whole
        });
        drop(before);
        let mut contents = self.contents.write().unwrap_or_else(PoisonError::into_inner);
        let replaced = replacement.map(|whole| std::mem::replace(&mut contents.keys, whole));
        keys.into_iter().for_each(|key| contents.keys.insert(key));
        damaged.into_iter().for_each(|id| contents.keys.remove(id));
        revocations.into_iter().for_each(|revocation| contents.revocations.insert(revocation));
        // The old keys are freed outside the lock.
        drop((contents, replaced));
        Ok(cursor)
    }
}

impl Contents {
    /// Whether the latest reading succeeded, so that what the copy lacks does not exist.
    pub fn is_current(&self) -> bool {
        self.error.is_none() && self.synced.is_some()
    }

    pub fn unavailable(&self) -> Refusal {
        Reason::StoreUnavailable
            .because(self.error.clone().unwrap_or("the store has not answered".to_owned()))
    }
}

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        Reason::StoreUnavailable.because(error.to_string())
    }
}
