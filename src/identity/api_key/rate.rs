//! Counts a key's requests in sliding windows, so that no edge of a window admits a double burst.

use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Instant;

use super::file::RateLimit;
use crate::refusal::{Reason, Refusal};

/// A request counts until its whole slot has left the window: at most a sixtieth too long.
const SLOTS: u64 = 60;

#[derive(Default)]
pub struct Usage(Mutex<[Window; 2]>);

#[derive(Default)]
struct Window {
    /// Slot numbers and their counts, oldest first.
    slots: VecDeque<(u64, u32)>,
    total: u32,
}

impl Usage {
    pub fn admit(&self, limit: RateLimit) -> Result<(), Refusal> {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        self.admit_at(limit, START.elapsed().as_secs())
    }

    fn admit_at(&self, limit: RateLimit, second: u64) -> Result<(), Refusal> {
        let rules = [(limit.per_minute, 60 / SLOTS), (limit.per_hour, 3600 / SLOTS)];
        let mut windows = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let waits = windows.iter_mut().zip(rules);
        let wait =
            waits.filter_map(|(window, (most, width))| window.wait(most, width, second)).max();
        if wait.is_some() {
            let refusal = Reason::RateLimited.because("the key's rate limit is used up");
            return Err(Refusal { retry_after_seconds: wait, ..refusal });
        }
        for (window, (_, width)) in windows.iter_mut().zip(rules) {
            window.count(second / width);
        }
        Ok(())
    }
}

impl Window {
    /// Seconds until there is room for a request, if there is none now.
    fn wait(&mut self, most: Option<NonZeroU32>, width: u64, second: u64) -> Option<u64> {
        let leaves_at = |slot: u64| (slot + SLOTS + 1) * width;
        while let Some(&(slot, count)) = self.slots.front()
            && leaves_at(slot) <= second
        {
            self.total = self.total.saturating_sub(count);
            self.slots.pop_front();
        }
        let most = most?.get();
        let mut remaining = self.total;
        let blocking = self.slots.iter().take_while(|(_, count)| {
            let is_full = remaining >= most;
            remaining = remaining.saturating_sub(*count);
            is_full
        });
        blocking.last().map(|(slot, _)| leaves_at(*slot) - second)
    }

    fn count(&mut self, slot: u64) {
        self.total = self.total.saturating_add(1);
        match self.slots.back_mut() {
            Some((last, count)) if *last >= slot => *count = count.saturating_add(1),
            _ => self.slots.push_back((slot, 1)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_windows_slide_and_refusals_cost_nothing() {
        let limit = RateLimit { per_minute: NonZeroU32::new(2), per_hour: NonZeroU32::new(3) };
        let usage = Usage::default();
        let wait =
            |second| usage.admit_at(limit, second).err().map(|r| r.retry_after_seconds.unwrap());
        assert_eq!([wait(58), wait(59), wait(61)], [None, None, Some(58)]);
        assert_eq!([wait(118), wait(119)], [Some(1), None]);
        assert_eq!([wait(600), wait(3660)], [Some(3060), None]);
    }
}
