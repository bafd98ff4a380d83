//! The outcome of a check, and what Envoy is to do about it.

mod denial;
mod headers;

use std::net::IpAddr;
use std::sync::Arc;

use crate::identity::Caller;
use crate::mapping::{Access, Route};
use crate::policy::{Principal, Verdict};
use crate::refusal::{Allowance, Reason, Refusal};
pub use denial::{Denial, Dialect, problem};
pub use headers::{HeaderChanges, HeaderRules, HeaderSettings};

pub struct Decision<'e> {
    pub outcome: Result<Allow, Refusal>,
    pub facts: Facts<'e>,
}

pub struct Allow {
    pub grounds: Grounds,
    pub headers: HeaderChanges,
}

pub enum Grounds {
    Permitted,
    Authenticated,
    Public,
    CorsPreflight,
    /// Denied, but let through by audit mode.
    Audited(Refusal),
}

/// What the check had found out by the time that it ended.
#[derive(Default)]
pub struct Facts<'e> {
    pub revision: Option<&'e str>,
    pub client_address: Option<IpAddr>,
    pub route: Option<&'e Route>,
    /// The method as the route names it.
    pub method: &'e str,
    pub parameters: Vec<(String, Option<String>)>,
    /// The caller as the provider described it, whatever the bundle.
    pub credential: Option<Arc<Caller>>,
    pub caller: Option<Arc<Caller>>,
    pub allowance: Option<Allowance>,
    pub principal: Option<Arc<Principal>>,
    /// The tenant that the request acts in.
    pub tenant: Option<String>,
    pub is_tenant_named: bool,
    pub accesses: Vec<Access>,
    /// For the first accesses, up to one that is denied.
    pub verdicts: Vec<Verdict>,
}

impl Decision<'_> {
    pub fn refused(refusal: Refusal) -> Self {
        Self { outcome: Err(refusal), facts: Facts::default() }
    }

    /// The stable name in logs and Envoy's metadata.
    pub fn reason(&self) -> &'static str {
        match self.outcome.as_ref().map(|allow| &allow.grounds) {
            Ok(Grounds::Permitted) => "permitted",
            Ok(Grounds::Authenticated) => "authenticated",
            Ok(Grounds::Public) => "public",
            Ok(Grounds::CorsPreflight) => "cors_preflight",
            Ok(Grounds::Audited(refusal)) | Err(refusal) => refusal.reason.name(),
        }
    }

    /// As metrics and traces name it.
    pub fn outcome_name(&self) -> &'static str {
        match (self.refusal(), &self.outcome) {
            (None, _) => "allow",
            (Some(_), Ok(_)) => "audit",
            (Some(_), Err(_)) => "deny",
        }
    }

    /// Whether policies let the caller act in a tenant that it does not belong to.
    pub fn crosses_tenants(&self) -> bool {
        self.is_permitted()
            && self.facts.tenant.is_some()
            && self.facts.tenant.as_deref() != self.callers_tenant()
    }

    /// Whose admins may know of this request. Naming a tenant does not put a denial in its view.
    pub fn tenant_concerned(&self) -> Option<&str> {
        self.facts
            .tenant
            .as_deref()
            .filter(|_| self.is_permitted())
            .or_else(|| self.callers_tenant())
    }

    fn is_permitted(&self) -> bool {
        matches!(self.outcome, Ok(Allow { grounds: Grounds::Permitted, .. }))
    }

    fn callers_tenant(&self) -> Option<&str> {
        match &self.facts.principal {
            Some(principal) => principal.tenant.as_deref(),
            // The caller was known, so this is a revocation by the tenant that it is a member of.
            None if self.facts.caller.is_some()
                && self.refusal().is_some_and(|refusal| refusal.reason == Reason::TokenRevoked) =>
            {
                self.facts.tenant.as_deref()
            }
            None => self.facts.caller.as_ref()?.tenant.as_deref(),
        }
    }

    /// Why the request was denied, even if audit mode let it through.
    pub fn refusal(&self) -> Option<&Refusal> {
        match &self.outcome {
            Ok(Allow { grounds: Grounds::Audited(refusal), .. }) | Err(refusal) => Some(refusal),
            Ok(_) => None,
        }
    }

    /// Such as `403 forbidden_by_policy (tenant-isolation)`.
    pub fn summary(&self) -> String {
        match self.facts.deciding_policies().join(", ").as_str() {
            "" => format!("{} {}", self.status(), self.reason()),
            ids => format!("{} {} ({ids})", self.status(), self.reason()),
        }
    }

    pub fn status(&self) -> u16 {
        self.refusal().map_or(200, |refusal| refusal.reason.public().status)
    }
}

impl Facts<'_> {
    /// The policies behind the denied access, or else those behind all of them.
    pub fn deciding_policies(&self) -> Vec<&str> {
        let denied = self.verdicts.last().filter(|verdict| verdict.refusal.is_some());
        let verdicts = denied.map_or(self.verdicts.as_slice(), std::slice::from_ref);
        let mut ids: Vec<&str> = Vec::new();
        for id in verdicts.iter().flat_map(|verdict| &verdict.policies) {
            if !ids.contains(&id.as_ref()) {
                ids.push(id);
            }
        }
        ids
    }
}
