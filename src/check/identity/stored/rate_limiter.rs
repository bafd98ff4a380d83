//! Counts a key's requests in sliding windows. Fixed windows would admit a double burst at their
//! boundary.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use crate::check::identity::api_key::RateLimit;
use crate::common::refusal::{RateLimitStatus, Reason, Refusal};
use crate::common::store::Store;

/// Each window is divided into this many slots. A request counts until its whole slot has left the
/// window, which is at most a sixtieth too long.
const SLOTS: u64 = 60;

/// One instance lasts as long as the process, so that no reload resets a count.
pub struct RateLimiter {
    started: Instant,
    /// Keyed by key id, or by kind of write and tenant. Only a verified caller gets an entry.
    local: Mutex<HashMap<String, Usage>>,
}

/// The windows of one key, by their length in seconds.
#[derive(Default)]
struct Usage(HashMap<u64, Window>);

/// Slot numbers and their counts, oldest first.
#[derive(Default)]
struct Window(VecDeque<(u64, u32)>);

impl Default for RateLimiter {
    fn default() -> Self {
        Self { started: Instant::now(), local: Mutex::default() }
    }
}

impl RateLimiter {
    /// Counts a request, or refuses it. The shared store's count decides if the store answers. The
    /// request is always counted locally too, so that a fallback to the local count misses nothing.
    pub async fn admit(
        &self,
        id: &str,
        limit: RateLimit,
        shared: Option<&Store>,
    ) -> Result<Option<RateLimitStatus>, Refusal> {
        let windows = limit.windows();
        let shared_counts = match shared.filter(|_| !windows.is_empty()) {
            Some(store) => store.count(id, &windows).await.and_then(Result::ok),
            None => None,
        };
        let mut local = self.local.lock().unwrap_or_else(PoisonError::into_inner);
        local.entry(id.to_owned()).or_default().admit(
            &windows,
            shared_counts,
            self.started.elapsed().as_secs(),
        )
    }

    pub fn forget_idle(&self) {
        let second = self.started.elapsed().as_secs();
        self.local.lock().unwrap_or_else(PoisonError::into_inner).retain(|_, usage| {
            usage.0.iter().any(|(length, window)| {
                window.0.back().is_some_and(|(slot, _)| slot_expiry(*slot, *length) > second)
            })
        });
    }
}

impl Usage {
    /// `windows` holds each window's limit and length. `shared_counts` holds each window's
    /// remaining requests and seconds to wait, as the store counted them.
    fn admit(
        &mut self,
        windows: &[(u32, u64)],
        shared_counts: Option<Vec<(u32, u64)>>,
        second: u64,
    ) -> Result<Option<RateLimitStatus>, Refusal> {
        let mut local_counts = Vec::with_capacity(windows.len());
        for (limit, length) in windows {
            local_counts
                .push(self.0.entry(*length).or_default().available(*limit, *length, second));
        }
        let states = shared_counts.unwrap_or(local_counts).into_iter().zip(windows);
        let tightest =
            states.min_by_key(|((available, wait), _)| (*available, std::cmp::Reverse(*wait)));
        let Some(((available, reset_seconds), (limit, _))) = tightest else { return Ok(None) };
        let allowance = RateLimitStatus {
            limit: *limit,
            remaining: available.saturating_sub(1),
            reset_seconds,
        };
        if available == 0 {
            return Err(Refusal {
                allowance: Some(allowance),
                ..Reason::RateLimited.because("the key's rate limit is used up")
            });
        }
        for (_, length) in windows {
            self.0.entry(*length).or_default().count(second / (length / SLOTS));
        }
        Ok(Some(allowance))
    }
}

impl Window {
    /// The requests that still fit, and the seconds until more do.
    fn available(&mut self, limit: u32, length: u64, second: u64) -> (u32, u64) {
        self.0.retain(|(slot, _)| slot_expiry(*slot, length) > second);
        let total = self.0.iter().fold(0_u32, |total, (_, count)| total.saturating_add(*count));
        // Finds the oldest slot whose expiry brings the count below the limit.
        let mut remaining = total;
        let freeing = self.0.iter().find(|(_, count)| {
            remaining = remaining.saturating_sub(*count);
            remaining < limit
        });
        let slot = freeing.map_or(second / (length / SLOTS), |(slot, _)| *slot);
        (limit.saturating_sub(total), slot_expiry(slot, length) - second)
    }

    fn count(&mut self, slot: u64) {
        match self.0.back_mut() {
            Some((last, count)) if *last >= slot => *count = count.saturating_add(1),
            _ => self.0.push_back((slot, 1)),
        }
    }
}

/// The second at which this slot stops counting in a window of this length.
fn slot_expiry(slot: u64, length: u64) -> u64 {
    (slot + SLOTS + 1) * (length / SLOTS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_windows_slide_and_refusals_cost_nothing() {
        let mut usage = Usage::default();
        let mut wait = |second| {
            usage
                .admit(&[(2, 60), (3, 3600)], None, second)
                .err()
                .map(|r| r.allowance.unwrap().reset_seconds)
        };
        assert_eq!([wait(58), wait(59), wait(61)], [None, None, Some(58)]);
        assert_eq!([wait(118), wait(119)], [Some(1), None]);
        assert_eq!([wait(600), wait(3660)], [Some(3060), None]);
    }
}
