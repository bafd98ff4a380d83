//! The only ways for a request to pass without a permit.

use super::{Mode, Requirements, Route, RouteTable};
use crate::check::request::Request;
use crate::common::refusal::{Reason, Refusal};

/// Proof that a request needs no permit. Only the functions in this file can build one.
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
    /// Returns one if the request asks only for what is public.
    pub fn exemption(&self) -> Option<Exemption> {
        (!self.needs_caller).then_some(Exemption(Kind::Public))
    }
}

impl Mode {
    /// Turns a refusal into an exemption, or hands it back if this mode enforces it.
    pub fn waive(self, refusal: Refusal) -> Result<Exemption, Refusal> {
        match (self, refusal.reason.public().status) {
            // This is no denial, and clients could not sign in without it.
            _ if refusal.reason == Reason::ResourceMetadata => Err(refusal),
            (Self::AuditAll, _) | (Self::Audit, 403) => Ok(Exemption(Kind::Audited(refusal))),
            // A 401, but of a valid credential and by the bundle's own rules.
            (Self::Audit, _) if refusal.reason == Reason::StepUpRequired => {
                Ok(Exemption(Kind::Audited(refusal)))
            }
            (Self::Audit | Self::Enforce, _) => Err(refusal),
        }
    }
}

impl RouteTable {
    /// The route that a CORS preflight asks about. If a route for OPTIONS may match too, there is
    /// no exemption, because anyone can make a request look like a preflight.
    pub fn preflight(&self, request: &Request) -> Option<(&Route, Exemption)> {
        let requested_method = request.preflight_for()?;
        let has_options_route =
            self.may_reach(request, "OPTIONS", |route| route.names_method("OPTIONS"));
        let matched = self.find(request, requested_method).ok()?;
        if has_options_route {
            return None;
        }
        Some((matched.route, Exemption(Kind::CorsPreflight)))
    }
}
