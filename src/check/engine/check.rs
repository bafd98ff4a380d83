//! One request on its way through the stages: mapping, identity, tenancy and the policies.

use std::net::IpAddr;

use super::protected_resource::{refuse_mcp_token, require_own_audience};
use super::{Engine, Overrides};
use crate::check::decision::{
    Allow, AllowBasis, Decision, DecisionRecord, Permit, require_verified_email,
};
use crate::check::identity::VerifiedCaller;
use crate::check::mapping::{Requirements, Route};
use crate::check::policy::RequestContext;
use crate::check::request::{HIDDEN_ADDRESS, RawRequest, Request};
use crate::check::tenancy::{Actor, Destination};
use crate::common::refusal::{Reason, Refusal};

pub(super) struct Check<'e, 'r> {
    pub engine: &'e Engine,
    pub raw: &'r RawRequest<'r>,
    /// Set in a dry run.
    pub overrides: Option<Overrides>,
    /// False in a dry run, which must not sign an identity that it is only told of.
    pub is_live: bool,
    /// Set for a call to our own API in which an MCP server may pass on its caller's token.
    pub takes_mcp_tokens: bool,
    /// The method to check: the request's own, or the one that overrides it.
    pub method: &'r str,
    /// Whether the response is to end when the credential expires.
    pub is_stream: bool,
    pub client_address: Option<IpAddr>,
    /// What the stages have established so far. Audit mode goes on from here after a denial.
    pub route: Option<&'e Route>,
    pub caller: Option<VerifiedCaller>,
    pub actor: Option<Actor>,
    /// For logs and metrics. No decision reads it.
    pub record: DecisionRecord<'e>,
}

impl<'e, 'r> Check<'e, 'r> {
    pub fn new(engine: &'e Engine, raw: &'r RawRequest<'r>, overrides: Option<Overrides>) -> Self {
        let record =
            DecisionRecord { revision: Some(&engine.bundle.revision), ..Default::default() };
        Self {
            engine,
            raw,
            is_live: overrides.is_none(),
            overrides,
            takes_mcp_tokens: false,
            method: raw.method,
            is_stream: false,
            client_address: None,
            route: None,
            caller: None,
            actor: None,
            record,
        }
    }

    /// Decides a request for the application.
    pub async fn authorize(&mut self) -> Result<AllowBasis, Refusal> {
        let (engine, routes) = (self.engine, &self.engine.bundle.routes);
        self.set_client_address(engine.requests.client_address(self.raw)?);
        let mut request = Request::parse(self.raw)?;
        // Routes see the query that the application will see, and so no token reaches the log.
        request.query = request.query.without(engine.headers.removed_parameters());
        self.record.method_override = request.method_override(routes.allows_method_override)?;
        let is_overridden = self.record.method_override.is_some();

        if engine.requests.allow_cors_preflight
            && !is_overridden
            && let Some((route, exemption)) = routes.preflight(&request)
        {
            self.set_route(route);
            return Ok(AllowBasis::Exemption(exemption, None));
        }
        if let Some(metadata) = engine.resource_metadata(self.raw) {
            let answer = Reason::ResourceMetadata.because("cedargate answers this itself");
            return Err(Refusal { document: Some(metadata.into()), ..answer });
        }
        let matched = routes.find(&request, self.method)?;
        let (route, method) = (matched.route, matched.method);
        self.set_route(route);
        if is_overridden && route.endpoint().is_some() {
            return Err(Reason::AmbiguousRequest.because("an endpoint takes no method override"));
        }
        request.path.trim(matched.trim);
        (self.record.method, self.record.trim) = (method, matched.trim);
        self.record.parameters = matched.parameters(&request);
        let overridden =
            self.overrides.as_mut().and_then(|overrides| overrides.requirements.take());
        let requirements =
            overridden.map_or_else(|| matched.requirements(&request, is_overridden), Ok);
        // A 401 is what starts an MCP client's sign-in, so it comes before any fault of the body.
        if requirements.is_err() && route.protected_resource().is_some() {
            Box::pin(self.identify()).await?;
        }
        let requirements = requirements?;
        if let Some(source) = route.plain().and_then(|target| target.tenant_in_body()) {
            self.record.parameters.push((source.written.clone(), requirements.tenant.clone()));
        }
        match requirements.exemption() {
            Some(public) if route.options.identify => {
                Ok(AllowBasis::Exemption(public, self.optional_identity().await))
            }
            Some(public) => Ok(AllowBasis::Exemption(public, None)),
            None => self.permit(&request, method, requirements, &[]).await.map(AllowBasis::Permit),
        }
    }

    /// The stages that follow mapping. `unknown` lists the fields of `context` to leave out.
    pub async fn permit(
        &mut self,
        request: &Request<'_>,
        method: &str,
        requirements: Requirements,
        unknown: &[&str],
    ) -> Result<Permit, Refusal> {
        let identified = self.identify().await;
        let permit = identified.map_err(|refusal| refusal.about_field(requirements.first_field()));
        let permit = permit.and_then(|caller| {
            let actor = self.enter(&caller, Destination::Of(&requirements))?;
            self.engine.bundle.check_supplied_groups(&caller, &requirements.accesses)?;
            let client_address = self.client_address;
            let request_context =
                RequestContext { request, method, client_address, caller: &caller, unknown };
            let (policies, verdicts) = (&self.engine.bundle.policies, &mut self.record.verdicts);
            Permit::obtain(actor, &requirements, self.route, &request_context, policies, verdicts)
                .map_err(|why| {
                    self.with_scope_challenge(why, &requirements.accesses, &request_context)
                })
        });
        self.record.add_requirements(requirements);
        self.require_known_address(&permit).and(permit)
    }

    /// Refuses what the policies have decided on a stand-in for the client's address.
    fn require_known_address(&self, verdict: &Result<Permit, Refusal>) -> Result<(), Refusal> {
        if self.client_address != Some(HIDDEN_ADDRESS) || !self.is_live {
            return Ok(());
        }
        let is_by_policies = match verdict {
            Ok(permit) => permit.is_by_policies(),
            Err(refusal) => matches!(
                refusal.reason,
                Reason::NotPermitted | Reason::ForbiddenByPolicy | Reason::InsufficientScope
            ),
        };
        if is_by_policies
            && self.route.is_none_or(|route| route.is_enforced(self.engine.mode))
            && self.engine.bundle.policies.may_read_context("client_address")
        {
            return Err(Reason::AmbiguousRequest.because(
                "a policy reads the client's address, and Envoy shows only one from a header; \
                 set `requests.trusted_hops`, or Envoy's `use_remote_address`",
            ));
        }
        Ok(())
    }

    /// Verifies the request's credential, and counts the request against its rate limit.
    pub async fn identify(&mut self) -> Result<VerifiedCaller, Refusal> {
        let Engine { authenticator, bundle, .. } = self.engine;
        let accepted = self.route.map(Route::accepted_kinds).unwrap_or_default();
        let resource = self.route.and_then(Route::protected_resource);
        resource.map_or(Ok(()), |resource| resource.check_origin(self.raw))?;
        let overridden = self.overrides.as_mut().and_then(|overrides| overrides.caller.take());
        let credential = match overridden {
            Some(caller) => {
                let caller = caller?;
                accepted.require(caller.method)?;
                caller
            }
            None => authenticator.authenticate(self.raw, accepted, self.client_address).await?,
        };
        let credential = self.record.credential.insert(credential);
        match resource {
            Some(resource) => require_own_audience(resource, self.raw, credential)?,
            None if self.takes_mcp_tokens => {}
            None => refuse_mcp_token(credential)?,
        }
        let caller = bundle.caller(credential)?;
        self.caller = Some(caller.clone());
        self.record.caller = Some(caller.clone());
        if self.overrides.is_none() {
            self.record.allowance = authenticator.admit(&caller, self.raw.time).await?;
        }
        Ok(caller)
    }

    /// Takes the caller into the tenant that the request acts in.
    pub fn enter(
        &mut self,
        caller: &VerifiedCaller,
        destination: Destination,
    ) -> Result<Actor, Refusal> {
        let actor = self.engine.enter(caller, destination, self.raw.time).map_err(|refused| {
            self.record.add_tenant(refused.tenant.as_deref());
            refused.refusal
        })?;
        self.record.add_tenant(actor.tenant());
        self.record.standing = Some(actor.standing().clone());
        Ok(self.actor.insert(actor).clone())
    }

    pub fn set_client_address(&mut self, address: Option<IpAddr>) {
        self.client_address = address;
        self.record.client_address = address;
    }

    /// Ends a check whose allow sends the request on with identity headers.
    pub fn conclude(self, verdict: Result<AllowBasis, Refusal>) -> Decision<'e> {
        let Engine { authenticator, headers, .. } = self.engine;
        let signer = authenticator.providers.identity_signer.as_ref().filter(|_| self.is_live);
        let allow = |basis| Allow::new(basis, self.raw, self.is_stream, headers, signer);
        let advise = |refusal| match self.route.and_then(Route::protected_resource) {
            Some(resource) => self.engine.with_metadata_url(refusal, resource, self.raw),
            None => refusal,
        };
        Decision { outcome: verdict.and_then(allow).map_err(advise), record: self.record }
    }

    /// Ends a check that sends no request on to the application, such as one for AuthZEN.
    pub fn conclude_without_headers(self, verdict: Result<AllowBasis, Refusal>) -> Decision<'e> {
        Decision { outcome: verdict.map(Allow::without_headers), record: self.record }
    }

    /// The caller of a public request, if it has a good credential.
    async fn optional_identity(&mut self) -> Option<Actor> {
        let caller = self.identify().await.ok()?;
        let actor = self.enter(&caller, Destination::Home).ok()?;
        require_verified_email(&actor, self.route).ok()?;
        Some(actor)
    }

    fn set_route(&mut self, route: &'e Route) {
        self.route = Some(route);
        self.is_stream = route.options.streaming;
        self.record.route = Some(route);
    }
}
