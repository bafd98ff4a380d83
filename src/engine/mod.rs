//! Runs a check from start to end on one immutable state. The server and every command use it.

mod audit;
mod check;
mod own;
mod settings;

use std::sync::Arc;

use jiff::Timestamp;

use crate::bundle::Bundle;
use crate::decision::{Decision, HeaderRules};
use crate::identity::{Authenticator, Caller, VerifiedCaller};
use crate::mapping::{Demand, Mode};
use crate::refusal::{Reason, Refusal};
use crate::request::RawRequest;
use crate::tenancy::{Actor, Destination, TurnedAway};
use check::Check;
pub use own::{OwnCall, Question};
pub use settings::RequestSettings;

#[derive(Clone)]
pub struct Engine {
    pub bundle: Arc<Bundle>,
    pub authenticator: Authenticator,
    pub headers: Arc<HeaderRules>,
    pub requests: RequestSettings,
    pub mode: Mode,
}

/// What a rehearsal takes as known, instead of reading it from the request.
#[derive(Default)]
pub struct Given {
    /// The caller, or why there is none.
    pub caller: Option<Result<VerifiedCaller, Refusal>>,
    pub demand: Option<Demand>,
}

impl Given {
    pub fn caller(caller: Option<Arc<Caller>>) -> Self {
        let caller = caller.ok_or(Reason::NoCredential.because("the caller is anonymous"));
        Self { caller: Some(caller.map(VerifiedCaller::described)), demand: None }
    }
}

/// Runs a rehearsal outside a runtime. With the caller given, a check never waits.
pub fn without_waiting<'e>(check: impl Future<Output = Decision<'e>>) -> Decision<'e> {
    let finished = futures_util::FutureExt::now_or_never(check);
    finished.unwrap_or_else(|| {
        Decision::refused(Reason::InternalError.because("the check had to wait"))
    })
}

impl Engine {
    /// With default settings, and trusting no credential.
    pub fn for_bundle(bundle: Arc<Bundle>) -> Self {
        let (authenticator, headers, requests, mode) = Default::default();
        Self { bundle, authenticator, headers, requests, mode }
    }

    pub async fn check(&self, request: &RawRequest<'_>) -> Decision<'_> {
        let mut check = Check::new(self, request, None);
        let verdict = match check.authorize().await {
            Err(refusal) => check.audit(refusal).await,
            allowed => allowed,
        };
        check.conclude(verdict)
    }

    /// The decision as it would be enforced, with no effect on rate limits.
    pub async fn rehearse(&self, request: &RawRequest<'_>, given: Given) -> Decision<'_> {
        let mut check = Check::new(self, request, Some(given));
        let verdict = check.authorize().await;
        check.conclude(verdict)
    }

    fn enter(
        &self,
        caller: &VerifiedCaller,
        destination: Destination,
        now: Timestamp,
    ) -> Result<Actor, Box<TurnedAway>> {
        self.bundle.tenancy.enter(caller, destination, &self.authenticator, now)
    }
}
