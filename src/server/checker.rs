//! What every transport does around a check: bounding it, logging it, and always answering.

use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::BodyExt;
use hyper::body::Body;
use jiff::Timestamp;
use tokio::sync::SemaphorePermit;

use super::Shared;
use crate::decision::Decision;
use crate::engine::Engine;
use crate::refusal::{Reason, Refusal};
use crate::reload::Running;
use crate::request::RawRequest;
use crate::telemetry::{Check, network_of};
use crate::usage::{Count, Kind};

pub const MAX_IN_FLIGHT: usize = 10_000;
const MAX_MESSAGE_BYTES: usize = 16 << 20;
/// For all messages that arrive in several pieces. The usual one does not, so it is never shed for this.
pub const MAX_BYTES_IN_FLIGHT: usize = 64 << 20;
const MAX_CHECK_TIME: Duration = Duration::from_secs(10);

impl Shared {
    /// Runs `work`, which reads a request and checks it. Whatever stops it becomes a logged denial.
    /// It comes pinned because it is large, and each layer here would copy it.
    pub(super) async fn guard<T>(
        &self,
        work: Pin<&mut impl Future<Output = Result<T, Refusal>>>,
        respond: impl FnOnce(Decision) -> T,
    ) -> T {
        let started = Instant::now();
        let answer = match self.checks_in_flight.try_acquire() {
            Ok(_place) => contained(work).await,
            Err(_) => Err(Reason::Overloaded.because("too many checks are in flight")),
        };
        answer.unwrap_or_else(|refusal| {
            let decision = Decision::refused(refusal);
            let check = Check {
                request: None,
                decision: &decision,
                took: started.elapsed(),
                traceparent: None,
            };
            self.report(&self.live.load(), &check);
            respond(decision)
        })
    }

    /// Reads a check's whole body. Keep the second result for as long as the first.
    pub(super) async fn receive(
        &self,
        mut body: impl Body<Data = Bytes> + Unpin,
    ) -> Result<(Bytes, Option<SemaphorePermit<'_>>), Refusal> {
        let (mut whole, mut room) = (Vec::new(), None::<SemaphorePermit>);
        while let Some(frame) = body.frame().await.map(|frame| frame.ok()) {
            let frame = frame.ok_or(Reason::MalformedRequest.because("the check was cut off"))?;
            let Ok(piece) = frame.into_data() else { continue };
            if whole.len() + piece.len() > MAX_MESSAGE_BYTES {
                return Err(Reason::TooLarge.because("the check exceeds 16 MiB"));
            } else if whole.is_empty() && body.is_end_stream() {
                return Ok((piece, None));
            }
            let more = self.bytes_in_flight.try_acquire_many(piece.len() as u32);
            let more = more
                .map_err(|_| Reason::Overloaded.because("too many large checks are in flight"))?;
            match &mut room {
                Some(room) => room.merge(more),
                None => room = Some(more),
            }
            whole.extend_from_slice(&piece);
        }
        Ok((whole.into(), room))
    }

    /// `amend` may overrule the engine, before the decision is logged. The proxy's `traceparent`
    /// names its own span, so it goes before the client's.
    pub(super) async fn check<T>(
        &self,
        request: &RawRequest<'_>,
        traceparent: Option<&[u8]>,
        amend: impl FnOnce(&Engine, &mut Decision),
        respond: impl FnOnce(Decision, &Running) -> T,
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
        self.report(&running, &finished(request, &decision, started, traceparent));
        Ok(respond(decision, &running))
    }

    /// For decisions about cedargate's own API, which are no traffic of the application's.
    pub(super) fn log(&self, request: &RawRequest, decision: &Decision, started: Instant) {
        let check = finished(request, decision, started, None);
        self.telemetry.log.record(&check, &self.live.load().state.config.file.decision_log);
    }

    fn report(&self, running: &Running, check: &Check) {
        let config = &running.state.config.file;
        self.telemetry.record(check, &config.decision_log);
        if config.usage.is_enabled() {
            let denied = check.decision.refusal().is_some().into();
            let count =
                Count { requests: 1, denied, check_us: check.took_us(), ..Count::default() };
            let time = check.request.map_or_else(Timestamp::now, |request| request.time);
            self.usage.count(time, usage_kind(check.decision, running), &count);
        }
    }
}

pub fn usage_kind<'d>(decision: &'d Decision, running: &Running) -> Kind<&'d str> {
    let mut kind = Kind::of(decision);
    if running.state.config.file.decision_log.masks_addresses() {
        kind.client_address = kind.client_address.map(network_of);
    }
    kind
}

fn finished<'a>(
    request: &'a RawRequest,
    decision: &'a Decision,
    started: Instant,
    traceparent: Option<&'a [u8]>,
) -> Check<'a> {
    let traceparent = traceparent.or_else(|| request.headers.first("traceparent"));
    let traceparent = traceparent.and_then(|parent| str::from_utf8(parent).ok());
    Check { request: Some(request), decision, took: started.elapsed(), traceparent }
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
        assert_eq!(check_response::tests::as_envoy_reads(&decision).status.unwrap().code, 14);
    }
}
