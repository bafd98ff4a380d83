//! What every transport does around a check: bounding it, logging it, and always answering.

use std::panic::AssertUnwindSafe;
use std::time::{Duration, Instant};

use futures_util::FutureExt;

use super::Shared;
use crate::decision::Decision;
use crate::engine::Engine;
use crate::refusal::{Reason, Refusal};
use crate::request::RawRequest;

pub const MAX_IN_FLIGHT: usize = 10_000;
pub const MAX_MESSAGE_BYTES: usize = 16 << 20;
const MAX_CHECK_TIME: Duration = Duration::from_secs(10);

impl Shared {
    /// Runs `work`, which reads a request and checks it. Whatever stops it becomes a logged denial.
    pub(super) async fn guard<T>(
        &self,
        work: impl Future<Output = Result<T, Refusal>>,
        respond: impl FnOnce(Decision) -> T,
    ) -> T {
        let started = Instant::now();
        let answer = match self.checks_in_flight.try_acquire() {
            Ok(_place) => contained(work).await,
            Err(_) => Err(Reason::Overloaded.because("too many checks are in flight")),
        };
        answer.unwrap_or_else(|refusal| {
            let decision = Decision::refused(refusal);
            self.record(None, &decision, started);
            respond(decision)
        })
    }

    /// `amend` may overrule the engine, before the decision is logged.
    pub(super) async fn check<T>(
        &self,
        request: &RawRequest<'_>,
        amend: impl FnOnce(&Engine, &mut Decision),
        respond: impl FnOnce(Decision) -> T,
    ) -> Result<T, Refusal> {
        let (started, running) = (Instant::now(), self.live.load_full());
        let decision = match running.engine() {
            Ok(engine) => {
                let mut decision = engine.check(request).await;
                self.shadow.offer(&running, request, &decision);
                amend(engine, &mut decision);
                decision
            }
            Err(refusal) => Decision::refused(refusal),
        };
        self.record(Some(request), &decision, started);
        Ok(respond(decision))
    }

    pub(super) fn record(
        &self,
        request: Option<&RawRequest>,
        decision: &Decision,
        started: Instant,
    ) {
        let running = self.live.load();
        self.log.record(
            request,
            decision,
            &running.state.config.file.decision_log,
            started.elapsed(),
        );
    }
}

/// Turns a panic or an endless wait into a refusal.
async fn contained<T>(check: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
    match tokio::time::timeout(MAX_CHECK_TIME, AssertUnwindSafe(check).catch_unwind()).await {
        Ok(Ok(result)) => result,
        Ok(Err(_)) => Err(Reason::InternalError.because("the check panicked")),
        Err(_) => Err(Reason::InternalError.because("the check took too long")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::check_response;

    #[tokio::test]
    async fn a_panic_becomes_a_blocking_503() {
        let refusal = contained::<()>(async { panic!("a fault") }).await.unwrap_err();
        let decision = Decision::refused(refusal);
        assert_eq!(decision.status(), 503);
        assert_eq!(check_response::build(decision, false).status.unwrap().code, 14);
    }
}
