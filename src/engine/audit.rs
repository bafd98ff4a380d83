//! Audit mode.

use super::Engine;
use crate::decision::{Facts, Grounds};
use crate::mapping::{Mode, Route};
use crate::refusal::Refusal;
use crate::request::RawRequest;

impl Engine {
    /// Lets a denied request pass where its mode says so, with whatever identity it can prove.
    pub(super) async fn audit(
        &self,
        refusal: Refusal,
        raw: &RawRequest<'_>,
        facts: &mut Facts<'_>,
    ) -> Result<Grounds, Refusal> {
        let mode = facts.route.and_then(|route: &Route| route.options.mode).unwrap_or(self.mode);
        let status = refusal.reason.public().status;
        let is_audited = mode == Mode::AuditAll || (mode == Mode::Audit && status == 403);
        if !is_audited
            || (facts.route.is_none() && self.bundle.routes.may_be_enforced(raw, &refusal))
        {
            return Err(refusal);
        }
        if facts.caller.is_none() && status != 401 && status != 503 {
            let identified = self.identify(raw, None, facts).await;
            // Adding an unmapped GraphQL field must not be a way round authentication.
            if mode == Mode::Audit && (facts.route.is_some() || facts.caller.is_some()) {
                identified?;
            }
        }
        if facts.principal.as_ref().is_none_or(|principal| principal.tenant.is_none()) {
            self.introduce(raw, facts);
        }
        Ok(Grounds::Audited(refusal))
    }
}
