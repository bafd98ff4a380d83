//! Limits how many checks may wait for something slow. A waiting check counts towards our
//! concurrency limit and Envoy's, so too many of them would shut out the fast checks.

use tokio::sync::{Semaphore, SemaphorePermit};

/// Shared by every [`WaitLimit`]. It is under half of the checks that can be in flight.
static GLOBAL_PERMITS: Semaphore = Semaphore::const_new(4096);
/// Checks that overflow their own limit cannot take these last global permits, so one slow provider
/// leaves some for the others.
const RESERVED_PERMITS: usize = 2048;

/// The permits are shared by the whole process, so a test that counts or blocks them must hold this
/// lock.
#[cfg(test)]
pub static TEST_LOCK: Semaphore = Semaphore::const_new(1);

/// Limits the checks that wait for one slow thing, such as a provider. The limit is a quarter of
/// the 1,024 calls that Envoy has open by default.
pub struct WaitLimit(Semaphore);

/// A permit from one [`WaitLimit`], unless the check overflowed it, and a global permit.
pub type WaitPermit<'r> = (Option<SemaphorePermit<'r>>, SemaphorePermit<'static>);

impl WaitLimit {
    pub const fn new() -> Self {
        Self(Semaphore::const_new(256))
    }

    /// Returns `None` if the limit is reached.
    pub fn try_acquire(&self) -> Option<WaitPermit<'_>> {
        self.try_acquire_for_provider(true)
    }

    /// Like [`Self::try_acquire`], but the limit may be exceeded while the provider works. A burst
    /// that waits for a working provider is legitimate traffic, and is soon over.
    pub fn try_acquire_for_provider(&self, is_failing: bool) -> Option<WaitPermit<'_>> {
        let local_permit = self.0.try_acquire().ok();
        let may_overflow = !is_failing && GLOBAL_PERMITS.available_permits() > RESERVED_PERMITS;
        let may_wait = local_permit.is_some() || may_overflow;
        let global_permit = GLOBAL_PERMITS.try_acquire().ok()?;
        may_wait.then_some((local_permit, global_permit))
    }
}

impl Default for WaitLimit {
    fn default() -> Self {
        Self::new()
    }
}
