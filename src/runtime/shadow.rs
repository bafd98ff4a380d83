//! Decides each request again on the shadow bundle, off the request path, and reports disagreements.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::Serialize;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::reload::Snapshot;
use crate::check::decision::Decision;
use crate::check::engine::Overrides;
use crate::check::request::{OwnedRequest, RawRequest};
use crate::common::refusal::Reason;
use crate::common::text::excerpt;

const MAX_QUEUED: usize = 1024;
const MAX_QUEUED_BYTES: usize = 8 << 20;

pub struct Shadow {
    jobs: mpsc::Sender<Job>,
    /// One permit for each byte of requests that the queue may hold.
    queue_bytes: Arc<Semaphore>,
    pub counts: Arc<Counts>,
}

/// Totals since the process started, for `/status`.
#[derive(Default, Serialize)]
pub struct Counts {
    compared: AtomicU64,
    disagreements: AtomicU64,
    dropped: AtomicU64,
}

struct Job {
    snapshot: Arc<Snapshot>,
    request: OwnedRequest,
    overrides: Overrides,
    /// What the bundle in force decided.
    live: Summary,
    _byte_permit: OwnedSemaphorePermit,
}

/// The parts of a decision that are compared and logged.
struct Summary {
    status: u16,
    reason: &'static str,
    tenant: Option<String>,
}

impl Shadow {
    /// Needs a Tokio runtime. All comparisons run on one thread, so that they cannot starve the
    /// checks.
    pub fn start() -> Self {
        let (jobs, mut queue) = mpsc::channel::<Job>(MAX_QUEUED);
        let counts = Arc::<Counts>::default();
        let runtime = Handle::current();
        let worker_counts = counts.clone();
        tokio::task::spawn_blocking(move || {
            while let Some(job) = queue.blocking_recv() {
                runtime.block_on(job.compare(&worker_counts));
            }
        });
        Self { jobs, queue_bytes: Arc::new(Semaphore::new(MAX_QUEUED_BYTES)), counts }
    }

    /// Queues a request for comparison. It never waits: if the queue is full, the request is
    /// counted as dropped.
    pub fn offer(&self, snapshot: &Arc<Snapshot>, request: &RawRequest, decision: &Decision) {
        if snapshot.shadow.is_none() {
            return;
        }
        let Some(live) = Summary::of(decision) else { return };
        let byte_permit = u32::try_from(request.size())
            .ok()
            .and_then(|bytes| self.queue_bytes.clone().try_acquire_many_owned(bytes).ok());
        let Some((byte_permit, queue_slot)) = byte_permit.zip(self.jobs.try_reserve().ok()) else {
            self.counts.dropped.fetch_add(1, Ordering::Relaxed);
            return;
        };
        // Whether a credential is valid does not depend on the bundle, so it is not verified again.
        let invalid_credential = decision.refusal().filter(|refusal| {
            live.status == 401
                && !matches!(refusal.reason, Reason::CredentialNotAccepted | Reason::NoCredential)
        });
        let caller =
            decision.record.credential.clone().map(Ok).or(invalid_credential.cloned().map(Err));
        queue_slot.send(Job {
            snapshot: snapshot.clone(),
            request: OwnedRequest::copy_of(request),
            overrides: Overrides { caller, requirements: None },
            live,
            _byte_permit: byte_permit,
        });
    }
}

impl Job {
    async fn compare(self, counts: &Counts) {
        let Some(engine) = &self.snapshot.shadow else { return };
        let request = self.request.as_raw();
        let decision = engine.dry_run(&request, self.overrides).await;
        let Some(shadow) = Summary::of(&decision) else { return };
        let live = self.live;
        if live.status != shadow.status || (live.status == 200 && live.tenant != shadow.tenant) {
            counts.disagreements.fetch_add(1, Ordering::Relaxed);
            let record = &decision.record;
            let id = request.headers.first("x-request-id").unwrap_or_default();
            tracing::warn!(
                request_id = excerpt(&String::from_utf8_lossy(id), 128),
                route = record.route.map(|route| route.name.as_str()),
                subject = record.caller.as_ref().map(|caller| caller.id.as_str()),
                live = format!("{} {}", live.status, live.reason),
                shadow = format!("{} {}", shadow.status, shadow.reason),
                live_tenant = live.tenant,
                shadow_tenant = shadow.tenant,
                shadow_policies = ?record.deciding_policies(),
                shadow_revision = record.revision,
                "the shadow bundle disagrees"
            );
        }
        counts.compared.fetch_add(1, Ordering::Relaxed);
    }
}

impl Summary {
    /// None if the outcome was not the bundle's doing: a rate limit, a failure, or a request to
    /// resend a persisted query.
    fn of(decision: &Decision) -> Option<Self> {
        let is_resend =
            decision.refusal().is_some_and(|r| r.reason == Reason::PersistedQueryNotFound);
        let (status, reason) = (decision.status(), decision.reason());
        (!is_resend && status != 429 && status != 503).then(|| Self {
            status,
            reason,
            tenant: decision.record.tenant.clone(),
        })
    }
}
