//! Keeps callers from filling the log.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Holds when a message was last logged, and how many have been suppressed since.
#[derive(Debug, Default)]
pub struct Throttle(Mutex<(Option<Instant>, u64)>);

impl Throttle {
    /// Calls `log` unless it ran within the last minute, and passes it the number of calls that
    /// were suppressed.
    pub fn at_most_each_minute(&self, log: impl FnOnce(u64)) {
        let (last, suppressed) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if last.is_some_and(|last| last.elapsed() < Duration::from_secs(60)) {
            *suppressed += 1;
        } else {
            *last = Some(Instant::now());
            log(std::mem::take(suppressed));
        }
    }
}
