//! Bounds the checks that wait for something slow, since each holds a place here and in Envoy that
//! a check with nothing to wait for could use.

use tokio::sync::{Semaphore, SemaphorePermit};

/// Under half of the checks that can be in flight.
static EVERYWHERE: Semaphore = Semaphore::const_new(4096);
/// No overflow takes these, so one slow provider leaves room for the others.
const RESERVED: usize = 2048;

/// Seats belong to the process, so a test that counts or blocks them runs alone.
#[cfg(test)]
pub static ALONE: Semaphore = Semaphore::const_new(1);

/// For one slow thing. A quarter of the 1,024 calls that Envoy has open by default.
pub struct WaitLimit(Semaphore);

pub type WaitPermit<'r> = (Option<SemaphorePermit<'r>>, SemaphorePermit<'static>);

impl WaitLimit {
    pub const fn new() -> Self {
        Self(Semaphore::const_new(256))
    }

    /// None if it is full.
    pub fn enter(&self) -> Option<WaitPermit<'_>> {
        self.enter_for_provider(true)
    }

    /// A burst that waits for a working provider is honest traffic, and soon over, so it may
    /// overflow the room.
    pub fn enter_for_provider(&self, is_failing: bool) -> Option<WaitPermit<'_>> {
        let own = self.0.try_acquire().ok();
        let may_overflow = !is_failing && EVERYWHERE.available_permits() > RESERVED;
        (own.is_some() || may_overflow).then_some((own, EVERYWHERE.try_acquire().ok()?))
    }
}

impl Default for WaitLimit {
    fn default() -> Self {
        Self::new()
    }
}
