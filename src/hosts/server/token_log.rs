//! The log of refused token requests, over HTTP and gRPC alike.

use std::sync::LazyLock;

use crate::common::refusal::Refusal;
use crate::common::throttle::Throttle;

/// Anyone can cause a refusal, so at most one a minute is logged, except at debug level.
pub fn log_refusal(refusal: &Refusal) {
    static THROTTLE: LazyLock<Throttle> = LazyLock::new(Throttle::default);
    let (reason, detail) = (refusal.reason.name(), &*refusal.detail);
    tracing::debug!(reason, detail, "refused a token request");
    THROTTLE.at_most_each_minute(|suppressed| {
        tracing::info!(reason, detail, suppressed, "refused a token request")
    });
}
