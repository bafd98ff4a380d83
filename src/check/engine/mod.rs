//! Runs a check from start to end on one immutable state. The server and every command use it.

mod audit;
mod check;
mod direct;
mod method_override;
mod protected_resource;
mod scope_challenge;
mod settings;

use std::sync::{Arc, OnceLock};

use jiff::Timestamp;

use crate::check::bundle::Bundle;
use crate::check::decision::{Decision, HeaderRules};
use crate::check::identity::{Authenticator, Caller, VerifiedCaller};
use crate::check::mapping::{Mode, Requirements};
use crate::check::policy::known::Known;
use crate::check::request::{RawRequest, Request};
use crate::check::tenancy::{Actor, Destination, EntryRefused};
use crate::common::refusal::{Reason, Refusal};
use check::Check;
pub use direct::{AccessQuery, ApiCall};
pub use settings::RequestSettings;

#[derive(Clone)]
pub struct Engine {
    pub bundle: Arc<Bundle>,
    pub authenticator: Authenticator,
    pub headers: Arc<HeaderRules>,
    pub requests: RequestSettings,
    pub mode: Mode,
    /// Gathered from `bundle` when first needed, since only some AuthZEN calls need it.
    pub known: Arc<OnceLock<Known>>,
}

/// What a dry run takes as known, instead of reading it from the request.
#[derive(Default)]
pub struct Overrides {
    /// The caller, or why there is none.
    pub caller: Option<Result<VerifiedCaller, Refusal>>,
    pub requirements: Option<Requirements>,
}

impl Overrides {
    pub fn caller(caller: Option<Arc<Caller>>) -> Self {
        let caller = caller.ok_or(Reason::NoCredential.because("the caller is anonymous"));
        Self { caller: Some(caller.map(VerifiedCaller::described)), requirements: None }
    }
}

/// Runs a dry run without an async runtime. A check whose caller is overridden never waits.
pub fn run_synchronously<'e>(check: impl Future<Output = Decision<'e>>) -> Decision<'e> {
    let finished = futures_util::FutureExt::now_or_never(check);
    finished.unwrap_or_else(|| {
        Decision::refused(Reason::InternalError.because("the check had to wait"))
    })
}

impl Engine {
    /// With default settings, and trusting no credential.
    pub fn for_bundle(bundle: Arc<Bundle>) -> Self {
        let (authenticator, headers, requests, mode, known) = Default::default();
        Self { bundle, authenticator, headers, requests, mode, known }
    }

    /// The first call reads all entity data.
    pub fn known(&self) -> &Known {
        self.known.get_or_init(|| Known::of(&self.bundle.policies))
    }

    pub async fn check(&self, request: &RawRequest<'_>) -> Decision<'_> {
        self.decide(request, None).await
    }

    /// For a host that can wait for the body: the size from which a check refuses it. None if the
    /// check does not look at it.
    pub fn body_limit(&self, raw: &RawRequest) -> Option<usize> {
        let (routes, mut request) = (&self.bundle.routes, Request::parse(raw).ok()?);
        request.query = request.query.without(self.headers.removed_parameters());
        let other_method = request.method_override(routes.allows_method_override).ok()?;
        let methods = [Some(raw.method), other_method.as_deref()].into_iter().flatten();
        let limits = methods.map(|method| match routes.find(&request, method) {
            Ok(matched) => matched.body_limit(&request, other_method.is_some()),
            Err(_) => routes.unmatched_body_limit(&request, method, self.mode),
        });
        // One byte shows that what looks like a preflight is none.
        let is_preflight = self.requests.allow_cors_preflight && request.preflight_for().is_some();
        limits.flatten().chain(is_preflight.then_some(1)).max()
    }

    /// The decision as it would be enforced, with no effect on rate limits.
    pub async fn dry_run(&self, request: &RawRequest<'_>, overrides: Overrides) -> Decision<'_> {
        self.decide(request, Some(overrides)).await
    }

    async fn decide(&self, request: &RawRequest<'_>, overrides: Option<Overrides>) -> Decision<'_> {
        let applies_audit_mode = overrides.is_none();
        let mut check = Check::new(self, request, overrides);
        match check.run(applies_audit_mode).await {
            // Boxed, so that the usual check does not carry the state of a second one.
            Ok(basis) if check.record.method_override.is_some() => {
                Box::pin(check.conclude_with_other_method(basis, applies_audit_mode)).await
            }
            verdict => check.conclude(verdict),
        }
    }

    fn enter(
        &self,
        caller: &VerifiedCaller,
        destination: Destination,
        now: Timestamp,
    ) -> Result<Actor, Box<EntryRefused>> {
        self.bundle.tenancy.enter(caller, destination, &self.authenticator, now)
    }
}
