//! Passes decisions to the viewers of `/decisions` as they happen. Each sees only its own tenant's.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use arc_swap::ArcSwap;
use tokio::sync::mpsc;

use super::{Check, Line, LogSettings};

const MAX_QUEUED_LINES: usize = 200;
const MAX_QUEUED_BYTES: usize = 192 << 10;
const MAX_ACCESSES_SHOWN: usize = 20;
const MAX_VIEWERS_PER_TENANT: usize = 8;
/// This does not apply to viewers of all tenants, so that tenants cannot lock them out.
const MAX_VIEWERS: usize = 128;

#[derive(Default)]
pub struct Viewers(ArcSwap<Vec<Arc<Viewer>>>);

struct Viewer {
    /// None for a viewer of all tenants.
    tenant: Option<String>,
    lines: mpsc::Sender<Vec<u8>>,
    queued_bytes: AtomicUsize,
    skipped: AtomicU64,
}

pub struct Subscription {
    all: Arc<Viewers>,
    viewer: Arc<Viewer>,
    lines: mpsc::Receiver<Vec<u8>>,
}

impl Viewers {
    /// None if there are too many viewers.
    pub fn subscribe(self: &Arc<Self>, tenant: Option<String>) -> Option<Subscription> {
        let (sender, lines) = mpsc::channel(MAX_QUEUED_LINES);
        let viewer =
            Arc::new(Viewer { tenant, lines: sender, queued_bytes: 0.into(), skipped: 0.into() });
        let before = self.0.rcu(|all| Vec::from_iter(all.iter().chain([&viewer]).cloned()));
        // Dropping the subscription removes the viewer again.
        let subscription = Subscription { all: self.clone(), viewer, lines };
        let tenant = &subscription.viewer.tenant;
        let same_tenant = before.iter().filter(|other| other.tenant == *tenant).count();
        let is_within_limits = same_tenant < MAX_VIEWERS_PER_TENANT
            && (tenant.is_none() || before.len() < MAX_VIEWERS);
        is_within_limits.then_some(subscription)
    }

    /// Queues the check's line for each viewer who may see it. It never waits for a slow viewer.
    pub fn offer(&self, check: &Check, settings: &LogSettings) {
        for viewer in self.0.load().iter() {
            let tenant = viewer.tenant.as_deref();
            if tenant.is_some() && tenant != check.decision.visible_to_tenant() {
                continue;
            }
            let is_below_byte_limit =
                viewer.queued_bytes.load(Ordering::Relaxed) < MAX_QUEUED_BYTES;
            let Some(permit) = viewer.lines.try_reserve().ok().filter(|_| is_below_byte_limit)
            else {
                viewer.skipped.fetch_add(1, Ordering::Relaxed);
                continue;
            };
            let mut line = Line::of(check, settings.personal_data);
            line.accesses.truncate(MAX_ACCESSES_SHOWN);
            if let Some(tenant) = tenant {
                line.restrict_to_tenant(tenant);
            }
            let mut bytes = Vec::new();
            if settings.write(&mut line, &mut bytes).is_ok() {
                viewer.queued_bytes.fetch_add(bytes.len(), Ordering::Relaxed);
                permit.send(bytes);
            }
        }
    }
}

impl Subscription {
    /// Returns the queued lines, and how many were skipped because the queue was full.
    pub fn take(&mut self) -> (Vec<Vec<u8>>, u64) {
        let lines = Vec::from_iter(
            std::iter::from_fn(|| self.lines.try_recv().ok()).take(MAX_QUEUED_LINES),
        );
        self.viewer.queued_bytes.fetch_sub(lines.iter().map(Vec::len).sum(), Ordering::Relaxed);
        (lines, self.viewer.skipped.swap(0, Ordering::Relaxed))
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let is_other = |other: &&Arc<Viewer>| !Arc::ptr_eq(other, &self.viewer);
        self.all.0.rcu(|all| Vec::from_iter(all.iter().filter(is_other).cloned()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::decision::Decision;
    use crate::common::refusal::Reason;

    #[test]
    fn a_viewer_who_does_not_read_holds_only_so_much_and_learns_what_was_skipped() {
        let viewers = Arc::new(Viewers::default());
        let mut viewer = viewers.subscribe(None).unwrap();
        let mut after_300_of = |detail: String| {
            let decision = Decision::refused(Reason::NoRoute.because(detail));
            let check = Check {
                request: None,
                decision: &decision,
                took: Default::default(),
                traceparent: None,
            };
            (0..300).for_each(|_| viewers.offer(&check, &LogSettings::default()));
            viewer.take()
        };
        let (lines, skipped) = after_300_of("x".repeat(2000));
        assert!(lines.iter().skip(1).map(Vec::len).sum::<usize>() < MAX_QUEUED_BYTES);
        assert!(lines.len() < MAX_QUEUED_LINES && lines.len() as u64 + skipped == 300);

        let (lines, skipped) = after_300_of("x".into());
        assert_eq!((lines.len(), skipped), (MAX_QUEUED_LINES, 100));
    }
}
