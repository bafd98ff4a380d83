//! Decisions that send no request on: on calls to cedargate's own API, and on applications' access
//! queries.

use std::sync::Arc;

use super::check::Check;
use super::protected_resource::refuse_mcp_token;
use super::{Engine, Overrides, run_synchronously};
use crate::check::decision::{AllowBasis, Decision, DecisionRecord, Permit};
use crate::check::identity::{Caller, VerifiedCaller, covers};
use crate::check::mapping::{Access, Match, Requirements, check_value};
use crate::check::policy::{Certainty, RequestContext};
use crate::check::request::{OwnedRequest, RawRequest, Request};
use crate::check::tenancy::{Actor, Destination, Reach};
use crate::check::vocabulary::EVALUATE;
use crate::common::refusal::{Reason, Refusal};

/// An application's query, through AuthZEN, about whether a caller may do something.
pub struct AccessQuery<'e> {
    pub requirements: Requirements,
    /// Set if the query is about a route, which `requirements` then come from.
    pub matched: Option<Match<'e>>,
    /// What policies see as `context`.
    pub request: OwnedRequest,
    /// The fields of `context` that were not given. A policy that reads one fails, and so denies.
    pub unknown: Vec<&'static str>,
}

/// A permitted call to one of cedargate's own endpoints.
pub struct ApiCall<'c> {
    pub engine: &'c Engine,
    pub request: &'c RawRequest<'c>,
    permit: Permit,
    /// The permission that the endpoint needs.
    permission: Option<&'c str>,
    is_tenant_named: bool,
}

impl Engine {
    /// Checks a call to cedargate's own API. It needs the built-in `permission`, or only a valid
    /// credential if that is None. It acts in the tenant that `?tenant=` names, or else in the
    /// caller's. Audit mode does not apply.
    pub async fn check_api_call<'c>(
        &'c self,
        raw: &'c RawRequest<'c>,
        permission: Option<&'c str>,
        overrides: Option<Overrides>,
    ) -> (Decision<'c>, Result<ApiCall<'c>, Refusal>) {
        let mut check = Check::new(self, raw, overrides);
        check.set_client_address(raw.client_address);
        // With such a token, these calls only tell a caller what it may do itself.
        check.takes_mcp_tokens = permission.is_none();
        let call = async {
            let request = Request::parse(raw)?;
            let tenant = check_value("query.tenant", request.query.single("tenant")?, true)?;
            let access = permission.map(|name| self.access_for(name)).transpose()?;
            let requirements = Requirements::direct(access, tenant.map(str::to_owned));
            let permit = check.permit(&request, raw.method, requirements, &[]).await?;
            let is_tenant_named = tenant.is_some();
            Ok(ApiCall { engine: self, request: raw, permit, permission, is_tenant_named })
        };
        let call: Result<ApiCall, Refusal> = call.await;
        let verdict = call.as_ref().map(|call| AllowBasis::Permit(call.permit.clone()));
        (check.conclude_without_headers(verdict.map_err(Refusal::clone)), call)
    }

    /// A dry run of one access, with no route lookup. Tests and proofs use it.
    pub async fn dry_run_access(
        &self,
        raw: &RawRequest<'_>,
        overrides: Overrides,
        access: Access,
        tenant: Option<String>,
    ) -> Decision<'_> {
        let mut check = Check::new(self, raw, Some(overrides));
        check.set_client_address(raw.client_address);
        let requirements = Requirements::direct(Some(access), tenant);
        let verdict =
            async { check.permit(&Request::parse(raw)?, raw.method, requirements, &[]).await };
        let verdict = verdict.await;
        check.conclude(verdict.map(AllowBasis::Permit))
    }

    /// Audit mode does not apply.
    pub fn decide_query<'e>(
        &'e self,
        caller: VerifiedCaller,
        query: AccessQuery<'e>,
    ) -> Decision<'e> {
        let AccessQuery { requirements, matched, request, unknown } = query;
        let raw = request.as_raw();
        let mut check = Check::new(
            self,
            &raw,
            Some(Overrides { caller: Some(Ok(caller)), requirements: None }),
        );
        check.set_client_address(raw.client_address);
        check.takes_mcp_tokens = matched.is_none();
        // Not as the record's own route, or `replay` would take the line for a real request.
        check.route = matched.as_ref().map(|matched| matched.route);
        let name = check.route.map(|route| ("route".to_owned(), Some(route.name.clone())));
        check.record.parameters.extend(name);
        run_synchronously(async {
            let verdict = async {
                let mut request = Request::parse(&raw)?;
                match &matched {
                    Some(matched) => request.path.trim(matched.trim),
                    None => request.path.oddities().require_within(Default::default())?,
                }
                if let Some(public) = requirements.exemption() {
                    return Ok(AllowBasis::Exemption(public, None));
                }
                let method = matched.as_ref().map_or(raw.method, |matched| matched.method);
                check.permit(&request, method, requirements, &unknown).await.map(AllowBasis::Permit)
            };
            let verdict = verdict.await;
            check.conclude_without_headers(verdict)
        })
    }

    /// An access to no resource in particular.
    fn access_for(&self, permission: &str) -> Result<Access, Refusal> {
        let unknown = |_| Reason::InternalError.because("the bundle lacks the permission");
        Ok(Access::new(self.bundle.vocabulary.permission(permission).map_err(unknown)?, None))
    }
}

impl ApiCall<'_> {
    pub fn actor(&self) -> &Actor {
        self.permit.actor()
    }

    /// The denial to log for a call that turns out to need more than it was permitted.
    pub fn denied_with(&self, refusal: Refusal) -> Decision<'_> {
        let actor = self.actor();
        let tenant = actor.tenant().map(str::to_owned);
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

    /// Whether it may ask AuthZEN about anyone.
    pub fn may_evaluate(&self) -> bool {
        self.permits_to_evaluate().is_some()
    }

    /// Whether it may also list every tenant's ids. A tenant's admin must not get that from a permit
    /// for any action.
    pub fn may_search_for_anyone(&self) -> bool {
        self.permits_to_evaluate().is_some_and(|permits| {
            self.actor().standing().permissions.iter().any(|held| covers(held, EVALUATE))
                || self.engine.bundle.policies.any_lists_actions(&permits)
                || self.allows_in_all_tenants(EVALUATE)
        })
    }

    /// The permission spans tenants, so it is never for a caller whom one tenant vouches for, nor for
    /// an MCP server that holds the caller's token.
    fn permits_to_evaluate(&self) -> Option<Arc<[Arc<str>]>> {
        let caller = self.actor().caller();
        // An outsider must not choose a tenant in which the policies are kinder to it.
        let is_in_place = !self.is_tenant_named || self.visible_tenant().is_ok();
        if !is_in_place || caller.is_pinned || refuse_mcp_token(caller).is_err() {
            return None;
        }
        self.permits_for(self.actor(), EVALUATE).ok()
    }

    /// What another caller would be in its own tenant. None if it would be refused.
    pub fn actor_for(&self, other: Caller) -> Option<Actor> {
        let other = self.engine.bundle.caller(&VerifiedCaller::described(other.into())).ok()?;
        self.engine.enter(&other, Destination::Home, self.request.time).ok()
    }

    /// Whether a cross-tenant role gives the permission in tenants that the caller does not belong
    /// to.
    pub fn allows_in_all_tenants(&self, permission: &str) -> bool {
        // Entity data can give such a role in one tenant alone.
        let crosses = |actor: &Actor| actor.standing().reach != Reach::Local;
        crosses(self.actor())
            && (self.actor_in_other_tenant()).is_ok_and(|elsewhere| {
                crosses(&elsewhere) && self.allows_as(&elsewhere, permission)
            })
    }

    /// The caller in a tenant that it does not belong to.
    pub fn actor_in_other_tenant(&self) -> Result<Actor, Refusal> {
        let entered =
            self.engine.enter(self.actor().caller(), Destination::AllTenants, self.request.time);
        entered.map_err(|refused| refused.refusal)
    }

    /// Whether `actor` has a permission in every request, whatever its host, address or time.
    pub fn allows_in_any_context(&self, actor: &Actor, permission: &str) -> Certainty {
        let Ok(access) = self.engine.access_for(permission) else { return Certainty::Never };
        let policies = &self.engine.bundle.policies;
        let principals = actor.standing().principals();
        let verdicts =
            principals.map(|p| policies.decide_in_any_context(p, &access, actor.tenant()));
        verdicts.min().unwrap_or(Certainty::Never)
    }

    /// The one tenant whose data the call may touch, or None for all of them.
    ///
    /// Not left to the policies: a bundle that lacks isolation must not open every tenant's data.
    pub fn visible_tenant(&self) -> Result<Option<&str>, Refusal> {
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
        self.permits_for(actor, permission).is_ok()
    }

    /// The ids of the policies that allow it.
    fn permits_for(&self, actor: &Actor, permission: &str) -> Result<Arc<[Arc<str>]>, Refusal> {
        let (policies, raw) = (&self.engine.bundle.policies, self.request);
        let context = policies.context(&RequestContext {
            request: &Request::parse(raw)?,
            method: raw.method,
            client_address: raw.client_address,
            caller: actor.caller(),
            unknown: &[],
        })?;
        let access = self.engine.access_for(permission)?;
        let (verdict, _) = actor.standing().decide(&access, &context, policies);
        verdict.refusal.map_or(Ok(verdict.policies), Err)
    }
}
