//! Counts finished steps, from any thread.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::common::threads::map_in_parallel;

/// A callback that gets the number of finished steps, and the total.
pub type Report<'r> = &'r (dyn Fn(usize, usize) + Sync);

pub struct Progress<'p> {
    report: Report<'p>,
    done: AtomicUsize,
    steps: usize,
}

impl<'p> Progress<'p> {
    pub fn new(steps: usize, report: Report<'p>) -> Self {
        Self { report, done: AtomicUsize::new(0), steps }
    }

    /// Takes one step for each item, on all cores.
    pub fn each<T: Sync, R: Send>(&self, items: &[T], step: impl Fn(&T) -> R + Sync) -> Vec<R> {
        map_in_parallel(items, |item| {
            let result = step(item);
            (self.report)(self.done.fetch_add(1, Ordering::Relaxed) + 1, self.steps);
            result
        })
    }
}
