//! Audit mode, in which a denial is logged but the request is let through.

use super::check::Check;
use crate::check::decision::AllowBasis;
use crate::check::mapping::Mode;
use crate::check::tenancy::{Actor, Destination};
use crate::common::refusal::{Reason, Refusal};

impl Check<'_, '_> {
    /// Decides a request for the application, and then applies audit mode if asked to.
    pub(super) async fn run(&mut self, applies_audit_mode: bool) -> Result<AllowBasis, Refusal> {
        match self.authorize().await {
            Err(refusal) if applies_audit_mode => self.audit(refusal).await,
            verdict => verdict,
        }
    }

    /// Lets a denied request pass where its mode says so, with whatever identity it can prove.
    async fn audit(&mut self, refusal: Refusal) -> Result<AllowBasis, Refusal> {
        let mode = self.route.and_then(|route| route.options.mode).unwrap_or(self.engine.mode);
        let (routes, request) = (&self.engine.bundle.routes, (self.raw, self.method));
        if mode == Mode::Enforce
            || routes.may_be_enforced(request, (self.route, &refusal), self.engine.mode)
        {
            return Err(refusal);
        }
        let has_failed_to_identify = matches!(refusal.reason.public().status, 401 | 503);
        let exemption = mode.waive(refusal)?;
        if has_failed_to_identify && self.actor.is_none() {
            return Ok(AllowBasis::Exemption(exemption, None));
        }
        match Box::pin(self.audited_identity()).await {
            Ok(actor) => Ok(AllowBasis::Exemption(exemption, Some(actor))),
            // A request that was denied before authentication, as for an unmapped GraphQL field,
            // still needs a valid credential.
            Err(refusal) if mode == Mode::Audit && self.must_authenticate(&refusal) => Err(refusal),
            Err(_) => Ok(AllowBasis::Exemption(exemption, None)),
        }
    }

    /// Finishes the stages of identity and tenancy, if the denial came before them.
    async fn audited_identity(&mut self) -> Result<Actor, Refusal> {
        let caller = match self.caller.clone() {
            Some(caller) => caller,
            None => self.identify().await?,
        };
        match self.actor.clone() {
            Some(actor) if actor.standing().belongs() => Ok(actor),
            // The caller was denied in a tenant that it does not belong to. Send its default tenant
            // instead, or the application would take the other one for the caller's.
            Some(_) => self
                .engine
                .enter(&caller, Destination::Home, self.raw.time)
                .map_err(|refused| refused.refusal),
            None => self.enter(&caller, Destination::Unknown),
        }
    }

    /// An unmapped path passes without a credential, but a key's rate limit holds there too.
    fn must_authenticate(&self, failure: &Refusal) -> bool {
        let has_good_credential = failure.reason == Reason::MissingData;
        !has_good_credential && (self.route.is_some() || failure.allowance.is_some())
    }
}
