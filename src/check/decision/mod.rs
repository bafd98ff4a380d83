//! The outcome of a check, and what Envoy is to do about it.

mod denial;
mod headers;
mod permit;
mod record;

use std::sync::Arc;

use crate::check::identity::IdentitySigner;
use crate::check::mapping::Exemption;
use crate::check::request::RawRequest;
use crate::check::tenancy::Actor;
use crate::common::refusal::{Reason, Refusal};
pub use denial::{Client, DENIED_HEADER, Denial, DenialSettings, Dialect, PROBE_HEADER, problem};
pub use headers::{HeaderChanges, HeaderRules, HeaderSettings};
pub use permit::{Permit, require_verified_email};
pub use record::DecisionRecord;

pub struct Decision<'e> {
    pub outcome: Result<Allow, Refusal>,
    pub record: DecisionRecord<'e>,
}

/// An allowed request. Its headers always follow from its basis, which only the earlier stages can
/// supply.
pub struct Allow {
    basis: AllowBasis,
    headers: Arc<HeaderChanges>,
}

/// Why a request is allowed.
pub enum AllowBasis {
    Permit(Permit),
    /// The request needs no permit. It may still have an identity to pass on.
    Exemption(Exemption, Option<Actor>),
}

impl AllowBasis {
    /// Whose identity is passed on.
    pub fn actor(&self) -> Option<&Actor> {
        match self {
            Self::Permit(permit) => Some(permit.actor()),
            Self::Exemption(_, actor) => actor.as_ref(),
        }
    }

    /// Whether the request passes only because of audit mode.
    pub fn is_waived(&self) -> bool {
        self.waived_refusal().is_some()
    }

    pub fn waived_refusal(&self) -> Option<&Refusal> {
        if let Self::Exemption(exemption, _) = self { exemption.waived_refusal() } else { None }
    }
}

impl Allow {
    pub fn new(
        basis: AllowBasis,
        request: &RawRequest,
        is_stream: bool,
        rules: &HeaderRules,
        signer: Option<&IdentitySigner>,
    ) -> Result<Self, Refusal> {
        Ok(Self { headers: rules.changes(request, basis.actor(), is_stream, signer)?, basis })
    }

    /// For an answer that sends no request on to the application.
    pub fn without_headers(basis: AllowBasis) -> Self {
        Self { basis, headers: Arc::default() }
    }

    pub fn headers(&self) -> &HeaderChanges {
        &self.headers
    }

    pub fn into_headers(self) -> Arc<HeaderChanges> {
        self.headers
    }

    pub fn permit(&self) -> Option<&Permit> {
        if let AllowBasis::Permit(permit) = &self.basis { Some(permit) } else { None }
    }
}

impl Decision<'_> {
    pub fn refused(refusal: Refusal) -> Self {
        Self { outcome: Err(refusal), record: DecisionRecord::default() }
    }

    /// The stable name in logs and Envoy's metadata.
    pub fn reason(&self) -> &'static str {
        match self.outcome.as_ref().map(|allow| &allow.basis) {
            Ok(AllowBasis::Permit(permit)) if permit.is_by_policies() => "permitted",
            Ok(AllowBasis::Permit(_)) => "authenticated",
            Ok(AllowBasis::Exemption(exemption, _)) => exemption.reason(),
            Err(refusal) => refusal.reason.name(),
        }
    }

    /// The outcome's name in metrics and traces.
    pub fn outcome_name(&self) -> &'static str {
        match (self.refusal(), &self.outcome) {
            (None, _) => "allow",
            (Some(_), Ok(_)) => "audit",
            (Some(_), Err(_)) => "deny",
        }
    }

    /// Whether policies let the caller act in a tenant that it does not belong to.
    pub fn crosses_tenants(&self) -> bool {
        self.permitted_actor()
            .is_some_and(|actor| actor.tenant().is_some() && !actor.standing().belongs())
    }

    /// The tenant whose admins may see this request. For a denial it is the caller's, so that a
    /// request cannot show up in a tenant just by naming it.
    pub fn visible_to_tenant(&self) -> Option<&str> {
        self.permitted_actor().and_then(Actor::tenant).or_else(|| self.callers_tenant())
    }

    fn permitted_actor(&self) -> Option<&Actor> {
        let permit = self.outcome.as_ref().ok()?.permit()?;
        permit.is_by_policies().then(|| permit.actor())
    }

    fn callers_tenant(&self) -> Option<&str> {
        let record = &self.record;
        let caller = record.caller.as_ref()?;
        let is_revoked = self.refusal().is_some_and(|r| r.reason == Reason::TokenRevoked);
        match &record.standing {
            Some(standing) => standing.callers_tenant.as_deref(),
            // Authentication has checked a credential's only tenant, so this revocation came from
            // the tenant that the request acts in.
            None if is_revoked && caller.tenants.is_empty() => record.tenant.as_deref(),
            None if is_revoked => record.tenant.as_deref().filter(|t| caller.is_own_tenant(t)),
            None => caller.tenant.as_deref(),
        }
    }

    /// Why the request was denied, even if audit mode let it through.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.outcome.as_ref().map_or_else(Some, |allow| allow.basis.waived_refusal())
    }

    /// Such as `403 forbidden_by_policy (tenant-isolation)`.
    pub fn summary(&self) -> String {
        match self.record.deciding_policies().join(", ").as_str() {
            "" => format!("{} {}", self.status(), self.reason()),
            ids => format!("{} {} ({ids})", self.status(), self.reason()),
        }
    }

    pub fn status(&self) -> u16 {
        self.refusal().map_or(200, |refusal| refusal.reason.public().status)
    }
}
