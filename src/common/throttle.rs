//! Keeps callers from filling the log.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

#[derive(Debug, Default)]
pub struct Throttle(Mutex<(Option<Instant>, u64)>);

impl Throttle {
    /// `log` learns how many calls were passed over since the last one.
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
