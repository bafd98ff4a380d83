//! Decisions as Server-Sent Events, for as long as the viewer may see them.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::State;
use axum::response::IntoResponse;
use http::StatusCode;
use http::request::Parts;
use jiff::Timestamp;

use crate::check::engine::Overrides;
use crate::check::vocabulary::WATCH;
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, authorize, raw_request, visible_tenant};
use crate::runtime::telemetry::Subscription;

/// Lines leave in batches, which also caps what one viewer can cost.
const BATCH_INTERVAL: Duration = Duration::from_millis(200);
const REAUTHORIZE_INTERVAL: Duration = Duration::from_secs(2);

struct Stream {
    server: ListenerState,
    parts: Parts,
    tenant: Option<String>,
    expires_at: Option<Timestamp>,
    subscription: Subscription,
    authorized_at: Instant,
}

pub async fn watch(State(server): State<ListenerState>, parts: Parts) -> Answer {
    let snapshot = server.authorizer.snapshot();
    let (tenant, expires_at) = {
        let request = raw_request(&parts);
        let call = authorize(&server, &snapshot, &request, Some(WATCH)).await?;
        (visible_tenant(&call)?, call.actor().caller().expires_at)
    };
    let subscription = server.authorizer.telemetry.viewers.subscribe(tenant.clone());
    let subscription = subscription.ok_or_else(|| {
        Failure::new(
            StatusCode::TOO_MANY_REQUESTS,
            "rate_limited",
            "too many viewers are connected",
        )
    })?;
    let stream =
        Stream { server, parts, tenant, expires_at, subscription, authorized_at: Instant::now() };
    let events = futures_util::stream::unfold(Some(stream), async |stream| {
        let mut stream = stream?;
        Some(match stream.next_events().await {
            Ok(events) => (Ok::<_, Infallible>(events), Some(stream)),
            Err(why) => (Ok(format!("event: end\ndata: \"{why}\"\n\n").into_bytes()), None),
        })
    });
    let headers = [
        ("content-type", "text/event-stream"),
        ("cache-control", "no-store"),
        ("x-accel-buffering", "no"),
    ];
    Ok((headers, Body::from_stream(events)).into_response())
}

impl Stream {
    /// An error says why the stream ends.
    async fn next_events(&mut self) -> Result<Vec<u8>, &'static str> {
        let mut events = Vec::new();
        while events.is_empty() {
            tokio::select! {
                () = tokio::time::sleep(BATCH_INTERVAL) => {}
                () = self.server.stopped() => return Err("stopping"),
            }
            if self.expires_at.is_some_and(|expiry| expiry <= Timestamp::now()) {
                return Err("expired");
            } else if self.authorized_at.elapsed() >= REAUTHORIZE_INTERVAL {
                if !self.is_still_allowed().await {
                    return Err("not_allowed");
                }
                self.authorized_at = Instant::now();
                // Send an empty comment, because only a write reveals that the viewer has
                // disconnected.
                events.extend(b":\n\n");
            }
            let (lines, skipped) = self.subscription.take();
            for line in &lines {
                events.extend([b"data: ", &line[..], b"\n\n"].concat());
            }
            if skipped > 0 {
                events.extend(format!("event: skipped\ndata: {skipped}\n\n").bytes());
            }
        }
        Ok(events)
    }

    async fn is_still_allowed(&self) -> bool {
        let snapshot = self.server.authorizer.snapshot();
        let Ok(engine) = snapshot.engine() else { return false };
        let request = raw_request(&self.parts);
        let (_, call) =
            engine.check_api_call(&request, Some(WATCH), Some(Overrides::default())).await;
        call.is_ok_and(|call| call.visible_tenant() == Ok(self.tenant.as_deref()))
    }
}
