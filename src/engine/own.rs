//! Decisions with no route behind them: on cedargate's own endpoints, and on applications' questions.

use super::check::Check;
use super::{Engine, Given, without_waiting};
use crate::decision::{Decision, DecisionRecord, Grounds, Permit};
use crate::identity::VerifiedCaller;
use crate::mapping::{Access, Demand, check_value};
use crate::policy::{Certainty, Circumstances};
use crate::refusal::{Reason, Refusal};
use crate::request::{OwnedRequest, RawRequest, Request};
use crate::tenancy::{Actor, Destination, Reach};

/// Whether a caller may do something, as an application asks it.
pub struct Question {
    pub caller: VerifiedCaller,
    pub access: Access,
    pub tenant: Option<String>,
    /// What policies see as `context`.
    pub request: OwnedRequest,
    /// The fields of `context` that were not given. A policy that reads one fails, and so denies.
    pub unknown: Vec<&'static str>,
}

/// A permitted call to one of cedargate's own endpoints.
pub struct OwnCall<'c> {
    pub engine: &'c Engine,
    pub request: &'c RawRequest<'c>,
    permit: Permit,
    /// The permission that the endpoint needs.
    permission: Option<&'c str>,
    is_tenant_named: bool,
}

impl Engine {
    /// Checks a request that needs a built-in permission, or without one any caller. It acts in the
    /// tenant that `?tenant=` names, or else in the caller's. Audit mode does not apply.
    pub async fn check_own<'c>(
        &'c self,
        raw: &'c RawRequest<'c>,
        permission: Option<&'c str>,
        given: Option<Given>,
    ) -> (Decision<'c>, Result<OwnCall<'c>, Refusal>) {
        let mut check = Check::new(self, raw, given);
        check.set_client_address(raw.client_address);
        let call = async {
            let request = Request::parse(raw)?;
            let tenant = check_value("query.tenant", request.query.single("tenant")?, true)?;
            let access = permission.map(|name| self.access_to(name)).transpose()?;
            let demand = Demand::direct(access, tenant.map(str::to_owned));
            let permit = check.permit(&request, raw.method, demand, &[]).await?;
            let is_tenant_named = tenant.is_some();
            Ok(OwnCall { engine: self, request: raw, permit, permission, is_tenant_named })
        };
        let call: Result<OwnCall, Refusal> = call.await;
        let verdict = call.as_ref().map(|call| call.permit.clone()).map_err(Refusal::clone);
        (check.answer(verdict), call)
    }

    /// One access that no route has to ask for, as tests and proofs put it.
    pub async fn rehearse_question(
        &self,
        raw: &RawRequest<'_>,
        given: Given,
        access: Access,
        tenant: Option<String>,
    ) -> Decision<'_> {
        let mut check = Check::new(self, raw, Some(given));
        check.set_client_address(raw.client_address);
        let demand = Demand::direct(Some(access), tenant);
        let verdict = async { check.permit(&Request::parse(raw)?, raw.method, demand, &[]).await };
        let verdict = verdict.await;
        check.conclude(verdict.map(Grounds::Permit))
    }

    pub fn answer(&self, question: Question) -> Decision<'_> {
        let Question { caller, access, tenant, request, unknown } = question;
        let raw = request.as_raw();
        let mut check =
            Check::new(self, &raw, Some(Given { caller: Some(Ok(caller)), demand: None }));
        check.set_client_address(raw.client_address);
        without_waiting(async {
            let verdict = async {
                let request = Request::parse(&raw)?;
                request.path.oddities().require_within(Default::default())?;
                let demand = Demand::direct(Some(access), tenant);
                check.permit(&request, raw.method, demand, &unknown).await
            };
            let verdict = verdict.await;
            check.answer(verdict)
        })
    }

    /// An access to no resource in particular.
    fn access_to(&self, permission: &str) -> Result<Access, Refusal> {
        let unknown = |_| Reason::InternalError.because("the bundle lacks the permission");
        Ok(Access::new(self.bundle.vocabulary.permission(permission).map_err(unknown)?, None))
    }
}

impl OwnCall<'_> {
    pub fn actor(&self) -> &Actor {
        self.permit.actor()
    }

    /// The denial to log for a call that turns out to need more than it was permitted.
    pub fn overruled(&self, refusal: Refusal) -> Decision<'_> {
        let (actor, tenant) = (self.actor(), self.actor().tenant().map(str::to_owned));
        let record = DecisionRecord {
            revision: Some(&self.engine.bundle.revision),
            caller: Some(actor.caller().clone()),
            standing: Some(actor.standing().clone()),
            is_tenant_named: self.is_tenant_named,
            tenant,
            ..DecisionRecord::default()
        };
        Decision { outcome: Err(refusal), record }
    }

    /// Whether this same call could also use another permission, on no resource in particular.
    pub fn allows(&self, permission: &str) -> bool {
        self.allows_as(self.actor(), permission)
    }

    /// Whether a cross-tenant role gives the permission in tenants that the caller is a stranger to.
    pub fn allows_in_all_tenants(&self, permission: &str) -> bool {
        match self.actor().standing().reach {
            Reach::Local => false,
            Reach::CrossTenant => self.abroad().is_ok_and(|a| self.allows_as(&a, permission)),
            Reach::SuperAdmin => self.allows(permission),
        }
    }

    /// The caller in a tenant that it does not belong to.
    pub fn abroad(&self) -> Result<Actor, Refusal> {
        let entered =
            self.engine.enter(self.actor().caller(), Destination::AllTenants, self.request.time);
        entered.map_err(|turned_away| turned_away.refusal)
    }

    /// Whether `actor` has a permission in every request, whatever its host, address or time.
    pub fn allows_in_any_context(&self, actor: &Actor, permission: &str) -> Certainty {
        let Ok(access) = self.engine.access_to(permission) else { return Certainty::Never };
        let policies = &self.engine.bundle.policies;
        let principals = actor.standing().principals();
        let verdicts =
            principals.map(|p| policies.decide_in_any_context(p, &access, actor.tenant()));
        verdicts.min().unwrap_or(Certainty::Never)
    }

    /// The one tenant whose data the call may touch, or None for all of them.
    ///
    /// Not left to the policies: a bundle that lacks isolation must not open every tenant's data.
    pub fn tenant_in_view(&self) -> Result<Option<&str>, Refusal> {
        let (actor, standing) = (self.actor(), self.actor().standing());
        if !self.is_tenant_named && self.permission.is_some_and(|p| self.allows_in_all_tenants(p)) {
            return Ok(None);
        }
        match actor.tenant() {
            Some(tenant) if standing.belongs() || standing.reach != Reach::Local => {
                Ok(Some(tenant))
            }
            _ => Err(Reason::NotPermitted.because("you are not in this tenant")),
        }
    }

    fn allows_as(&self, actor: &Actor, permission: &str) -> bool {
        let (policies, raw) = (&self.engine.bundle.policies, self.request);
        let decide = || {
            let context = policies.context(&Circumstances {
                request: &Request::parse(raw)?,
                method: raw.method,
                client_address: raw.client_address,
                caller: actor.caller(),
                unknown: &[],
            })?;
            let access = self.engine.access_to(permission)?;
            actor.standing().decide(&access, &context, policies).0.refusal.map_or(Ok(()), Err)
        };
        decide().is_ok()
    }
}
