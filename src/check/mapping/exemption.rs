//! The only ways for a request to pass without a permit.

use super::{Mode, Requirements, Route, RouteTable};
use crate::check::request::Request;
use crate::common::refusal::Refusal;

/// Only the functions in this file build one.
pub struct Exemption(Kind);

enum Kind {
    Public,
    CorsPreflight,
    /// Denied, but let through by audit mode.
    Audited(Refusal),
}

impl Exemption {
    /// The stable name in logs and Envoy's metadata.
    pub fn reason(&self) -> &'static str {
        match &self.0 {
            Kind::Public => "public",
            Kind::CorsPreflight => "cors_preflight",
            Kind::Audited(refusal) => refusal.reason.name(),
        }
    }

    pub fn waived_refusal(&self) -> Option<&Refusal> {
        if let Kind::Audited(refusal) = &self.0 { Some(refusal) } else { None }
    }
}

impl Requirements {
    /// Set where the request asks only for what is public.
    pub fn exemption(&self) -> Option<Exemption> {
        (!self.needs_caller).then_some(Exemption(Kind::Public))
    }
}

impl Mode {
    /// Hands the refusal back if this mode enforces it.
    pub fn waive(self, refusal: Refusal) -> Result<Exemption, Refusal> {
        match (self, refusal.reason.public().status) {
            (Self::AuditAll, _) | (Self::Audit, 403) => Ok(Exemption(Kind::Audited(refusal))),
            (Self::Audit | Self::Enforce, _) => Err(refusal),
        }
    }
}

impl RouteTable {
    /// The route that a CORS preflight asks about. A route written for OPTIONS keeps its say,
    /// because anyone can make a request look like a preflight.
    pub fn preflight(&self, request: &Request) -> Option<(&Route, Exemption)> {
        let wanted = request.preflight_for()?;
        let has_own = self.may_reach(request, "OPTIONS", |route| route.names_method("OPTIONS"));
        let found = self.find(request, wanted).ok().filter(|_| !has_own)?;
        Some((found.route, Exemption(Kind::CorsPreflight)))
    }
}
