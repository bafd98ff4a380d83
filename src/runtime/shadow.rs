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
    byte_permit: Arc<Semaphore>,
    pub counts: Arc<Counts>,
}

/// Since the process started.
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
    live: Summary,
    _room: OwnedSemaphorePermit,
}

struct Summary {
    status: u16,
    reason: &'static str,
    tenant: Option<String>,
}

impl Shadow {
    /// Needs a Tokio runtime. The work has one thread to itself, so that it can never take them all.
    pub fn start() -> Self {
        let (jobs, mut queue) = mpsc::channel::<Job>(MAX_QUEUED);
        let (counts, runtime) = (Arc::<Counts>::default(), Handle::current());
        let counted = counts.clone();
        tokio::task::spawn_blocking(move || {
            while let Some(job) = queue.blocking_recv() {
                runtime.block_on(job.compare(&counted));
            }
        });
        Self { jobs, byte_permit: Arc::new(Semaphore::new(MAX_QUEUED_BYTES)), counts }
    }

    /// Never waits: with the queue full, the request goes uncompared and is counted.
    pub fn offer(&self, snapshot: &Arc<Snapshot>, request: &RawRequest, decision: &Decision) {
        let Some(live) = snapshot.shadow.as_ref().and_then(|_| Summary::of(decision)) else {
            return;
        };
        let byte_permit = u32::try_from(request.size())
            .ok()
            .and_then(|bytes| self.byte_permit.clone().try_acquire_many_owned(bytes).ok());
        let Some((byte_permit, permit)) = byte_permit.zip(self.jobs.try_reserve().ok()) else {
            self.counts.dropped.fetch_add(1, Ordering::Relaxed);
            return;
        };
        // What the credential has proved, or failed to prove, holds for any bundle.
        let failed = decision.refusal().filter(|r| {
            live.status == 401
                && !matches!(r.reason, Reason::CredentialNotAccepted | Reason::NoCredential)
        });
        let caller = decision.record.credential.clone().map(Ok).or(failed.cloned().map(Err));
        let (snapshot, request) = (snapshot.clone(), OwnedRequest::copy_of(request));
        permit.send(Job {
            snapshot,
            request,
            overrides: Overrides { caller, requirements: None },
            live,
            _room: byte_permit,
        });
    }
}

impl Job {
    async fn compare(self, counts: &Counts) {
        let Some(engine) = &self.snapshot.shadow else { return };
        let request = self.request.as_raw();
        let decision = engine.dry_run(&request, self.overrides).await;
        let (live, Some(shadow)) = (self.live, Summary::of(&decision)) else { return };
        if live.status != shadow.status || (live.status == 200 && live.tenant != shadow.tenant) {
            counts.disagreements.fetch_add(1, Ordering::Relaxed);
            let (record, id) =
                (&decision.record, request.headers.first("x-request-id").unwrap_or_default());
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
    /// None for a decision that no bundle made.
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
