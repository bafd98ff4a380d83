//! Counts requests by day, tenant, route and key, and adds the counts to the store in batches.

mod pending;
mod report;
mod rollup;

use std::collections::BTreeMap;
use std::num::NonZeroU16;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::common::input::Interval;
use crate::common::store::{self, Store, Table, Write};
pub use pending::Kind;
use pending::Pending;
use rollup::Rollup;
pub use rollup::{Count, Scope};

const RECORDS_PER_COMMIT: usize = 50;
const MAX_COMMIT_ATTEMPTS: usize = 8;
/// Limits memory while the store is down. Beyond it, counts stay in [`Pending`], which is more
/// compact, and are dropped once that is full too.
const MAX_UNWRITTEN_RECORDS: usize = 5000;

#[derive(Default, Deserialize, JsonSchema)]
pub struct UsageSettings {
    /// By default `true`.
    enabled: Option<bool>,
    /// How many days are kept. By default 90.
    retention_days: Option<NonZeroU16>,
    /// How often counts are written to the store. By default 30s.
    write_interval: Option<Interval>,
    /// How many tenants and keys this sidecar may begin a record for in a day. By default 5000.
    max_records_per_day: Option<u32>,
    /// Take the application's statuses and latencies from Envoy's gRPC access log.
    #[serde(default)]
    access_log: bool,
}

impl UsageSettings {
    pub fn is_enabled(&self) -> bool {
        self.enabled != Some(false)
    }

    pub fn takes_access_log(&self) -> bool {
        self.is_enabled() && self.access_log
    }

    pub fn retention_days(&self) -> u16 {
        self.retention_days.map_or(90, NonZeroU16::get)
    }

    pub fn write_interval(&self) -> Duration {
        self.write_interval.map_or(Duration::from_secs(30), |interval| interval.0)
    }
}

#[derive(Default)]
pub struct Usage {
    /// The counts that checks add to.
    pending: Mutex<Pending>,
    /// Roll-ups that wait for the store. Each commit and each report holds the lock, so that a
    /// report finds a count either here or in the store.
    unwritten: tokio::sync::Mutex<BTreeMap<(Date, Scope), Rollup>>,
    /// New records are limited, because a full Redis would refuse revocations.
    created: Mutex<CreatedRecords>,
    pub dropped: AtomicU64,
    pub is_failing: AtomicBool,
}

/// How many records this sidecar has created in the store on one day.
#[derive(Clone, Copy, Default)]
struct CreatedRecords {
    day: Date,
    count: u32,
}

impl Usage {
    pub fn count(&self, time: Timestamp, kind: Kind<&str>, count: &Count) {
        if !self.pending().add(day_of(time), kind, count) {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn is_nearly_full(&self) -> bool {
        self.pending().is_nearly_full() && !self.is_failing.load(Ordering::Relaxed)
    }

    /// What cannot be written is kept for the next time.
    pub async fn write(&self, store: &Store, settings: &UsageSettings) {
        let error = self.write_all_batches(store, settings).await.err();
        let was_failing = self.is_failing.swap(error.is_some(), Ordering::Relaxed);
        if let Some(error) = error
            && !was_failing
        {
            tracing::warn!(%error, "cannot write usage; without a writable store, set `usage.enabled: false`");
        }
    }

    async fn write_all_batches(
        &self,
        store: &Store,
        settings: &UsageSettings,
    ) -> Result<(), store::Error> {
        let batches = self.roll_up_pending().await.div_ceil(RECORDS_PER_COMMIT);
        for _ in 0..batches {
            self.write_batch(store, settings).await?;
        }
        Ok(())
    }

    /// Moves the pending counts into `unwritten`, and returns how many records wait there.
    async fn roll_up_pending(&self) -> usize {
        let mut unwritten = self.unwritten.lock().await;
        if unwritten.len() < MAX_UNWRITTEN_RECORDS {
            let pending = std::mem::take(&mut *self.pending());
            pending.into_rollups(&mut unwritten);
            unwritten.values_mut().for_each(Rollup::trim);
        }
        unwritten.len()
    }

    async fn write_batch(
        &self,
        store: &Store,
        settings: &UsageSettings,
    ) -> Result<(), store::Error> {
        let mut unwritten = self.unwritten.lock().await;
        for attempt in 1..=MAX_COMMIT_ATTEMPTS {
            let mut writes = Vec::new();
            let mut created = self.created_today();
            let mut dropped = 0;
            for ((day, scope), counted) in unwritten.iter().take(RECORDS_PER_COMMIT) {
                let (mut rollup, version) = read_rollup(store, *day, scope).await?;
                if version == 0 && *scope != Scope::All {
                    if created.count >= settings.max_records_per_day.unwrap_or(5000) {
                        dropped += counted.total.requests;
                        continue;
                    }
                    created.count += 1;
                }
                rollup.add(counted);
                rollup.trim();
                let start = Offset::UTC.to_timestamp((*day).into()).unwrap_or_default();
                let expiry =
                    start + SignedDuration::from_hours(24 * i64::from(settings.retention_days()));
                writes.push(
                    Write::new(Table::Usage, scope.store_id(*day), Some(version), &rollup)
                        .until(expiry),
                );
            }
            if writes.is_empty() || store.commit(writes).await? {
                for _ in 0..RECORDS_PER_COMMIT {
                    unwritten.pop_first();
                }
                *self.created.lock().unwrap_or_else(PoisonError::into_inner) = created;
                self.dropped.fetch_add(dropped, Ordering::Relaxed);
                return Ok(());
            }
            // Another sidecar was adding to the same records.
            tokio::time::sleep(Duration::from_millis(fastrand::u64(..25 * attempt as u64))).await;
        }
        Err(store::Error::Failed("other sidecars keep changing the records".to_owned()))
    }

    fn created_today(&self) -> CreatedRecords {
        let created = *self.created.lock().unwrap_or_else(PoisonError::into_inner);
        let today = day_of(Timestamp::now());
        if created.day == today { created } else { CreatedRecords { day: today, count: 0 } }
    }

    fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The version is 0 if there is no record. A damaged record reads as empty, or it would block the
/// writing of every other.
async fn read_rollup(
    store: &Store,
    day: Date,
    scope: &Scope,
) -> Result<(Rollup, store::Version), store::Error> {
    let record = store.get(Table::Usage, &scope.store_id(day)).await?;
    Ok(record
        .map(|record| (record.value().unwrap_or_default(), record.version))
        .unwrap_or_default())
}

fn day_of(time: Timestamp) -> Date {
    Offset::UTC.to_datetime(time).date()
}
