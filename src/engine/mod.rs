//! Runs a check from start to end on one immutable state. The server and every command use it.

mod audit;
mod own;

use std::net::IpAddr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::bundle::Bundle;
use crate::decision::{Allow, Decision, Facts, Grounds, HeaderRules};
use crate::identity::{Authenticator, Caller, require_accepted};
use crate::mapping::{Demand, Match, Mode, Route};
use crate::policy::{Circumstances, Principal};
use crate::refusal::{Reason, Refusal};
use crate::request::{RawRequest, Request};
pub use own::Question;

#[derive(Clone, Default, Deserialize, JsonSchema)]
pub struct RequestSettings {
    /// Let browsers' CORS preflights for mapped routes pass, with no identity.
    #[serde(default)]
    allow_cors_preflight: bool,
    /// A header that Envoy overwrites with the client's address. By default, the TCP peer counts.
    client_address_header: Option<HeaderName>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
struct HeaderName(String);

impl TryFrom<String> for HeaderName {
    type Error = http::header::InvalidHeaderName;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        Ok(Self(http::HeaderName::try_from(name)?.to_string()))
    }
}

#[derive(Clone)]
pub struct Engine {
    pub bundle: Arc<Bundle>,
    pub authenticator: Authenticator,
    pub headers: Arc<HeaderRules>,
    pub requests: RequestSettings,
    pub mode: Mode,
}

/// What a rehearsal takes as known, instead of reading it from the request.
#[derive(Default)]
pub struct Given {
    /// The caller, or why there is none.
    pub caller: Option<Result<Arc<Caller>, Refusal>>,
    pub demand: Option<Demand>,
}

impl Given {
    pub fn caller(caller: Option<Arc<Caller>>) -> Self {
        let caller = caller.ok_or(Reason::NoCredential.because("the caller is anonymous"));
        Self { caller: Some(caller), demand: None }
    }
}

/// Runs a rehearsal outside a runtime. With the caller given, a check never waits.
pub fn without_waiting<'e>(check: impl Future<Output = Decision<'e>>) -> Decision<'e> {
    let finished = futures_util::FutureExt::now_or_never(check);
    finished.unwrap_or_else(|| {
        Decision::refused(Reason::InternalError.because("the check had to wait"))
    })
}

impl Engine {
    /// With default settings, and trusting no credential.
    pub fn for_bundle(bundle: Arc<Bundle>) -> Self {
        let (authenticator, headers, requests, mode) = Default::default();
        Self { bundle, authenticator, headers, requests, mode }
    }

    pub async fn check(&self, request: &RawRequest<'_>) -> Decision<'_> {
        let mut facts = self.no_facts();
        let verdict = match self.authorize(request, None, &mut facts).await {
            Err(refusal) => self.audit(refusal, request, &mut facts).await,
            allowed => allowed,
        };
        self.conclude(verdict, request, facts)
    }

    /// The decision as it would be enforced, with no effect on rate limits.
    pub async fn rehearse(&self, request: &RawRequest<'_>, given: Given) -> Decision<'_> {
        let mut facts = self.no_facts();
        let verdict = self.authorize(request, Some(given), &mut facts).await;
        self.conclude(verdict, request, facts)
    }

    fn no_facts(&self) -> Facts<'_> {
        Facts { revision: Some(&self.bundle.revision), ..Facts::default() }
    }

    fn conclude<'e>(
        &self,
        verdict: Result<Grounds, Refusal>,
        request: &RawRequest,
        facts: Facts<'e>,
    ) -> Decision<'e> {
        let outcome = verdict.and_then(|grounds| {
            // The application must not take a tenant that the caller was denied for one it may act in.
            let tenant = match (&grounds, &facts.principal) {
                (Grounds::Audited(_), Some(principal)) => principal.tenant.as_deref(),
                _ => facts.tenant.as_deref(),
            };
            Ok(Allow { headers: self.headers.changes(request, &facts, tenant)?, grounds })
        });
        Decision { outcome, facts }
    }

    async fn authorize<'e>(
        &'e self,
        raw: &RawRequest<'_>,
        mut given: Option<Given>,
        facts: &mut Facts<'e>,
    ) -> Result<Grounds, Refusal> {
        facts.client_address = self.client_address(raw)?;
        let request = Request::parse(raw)?;
        request.check_method_override()?;

        if let Some(preflight) = self.preflight(&request) {
            facts.route = Some(preflight.route);
            return Ok(Grounds::CorsPreflight);
        }
        let Match { route, method } = self.bundle.routes.find(&request, raw.method)?;
        (facts.route, facts.method) = (Some(route), method);
        let demand = given
            .as_mut()
            .and_then(|given| given.demand.take())
            .map_or_else(|| route.demand(&request), Ok)?;
        if !demand.needs_caller {
            if route.options.identify && self.identify(raw, given, facts).await.is_ok() {
                self.introduce(raw, facts);
            }
            return Ok(Grounds::Public);
        }
        facts.is_tenant_named = demand.tenant.is_some();
        (facts.accesses, facts.tenant, facts.parameters) =
            (demand.accesses, demand.tenant, demand.parameters);
        let caller = self.identify(raw, given, facts).await.map_err(|refusal| {
            refusal.about_field(facts.accesses.first().and_then(|access| access.field.clone()))
        })?;
        self.evaluate(&circumstances(&request, method, &caller, facts), facts)
    }

    /// `given` is set in a rehearsal.
    async fn identify(
        &self,
        raw: &RawRequest<'_>,
        given: Option<Given>,
        facts: &mut Facts<'_>,
    ) -> Result<Arc<Caller>, Refusal> {
        let is_real = given.is_none();
        let caller = match given.and_then(|given| given.caller) {
            Some(known) => known
                .and_then(|caller| require_accepted(facts.route, caller.method).map(|()| caller))?,
            None => self.authenticator.authenticate(raw, facts.route, facts.client_address).await?,
        };
        let caller = self.bundle.caller(facts.credential.insert(caller))?;
        facts.caller = Some(caller.clone());
        if is_real {
            facts.allowance = self.authenticator.admit(&caller, raw.time).await?;
        }
        require_verified_email(&caller, facts.route).map(|()| caller)
    }

    fn evaluate(
        &self,
        circumstances: &Circumstances,
        facts: &mut Facts,
    ) -> Result<Grounds, Refusal> {
        let (policies, Circumstances { request, caller, .. }) =
            (&self.bundle.policies, circumstances);
        if facts.tenant.is_none() {
            let listed = facts.accesses.iter().find_map(|access| policies.tenant_of(access));
            facts.tenant = listed.or_else(|| policies.home_tenant(caller)).map(str::to_owned);
        }
        let principal =
            facts.principal.insert(self.principal(caller, facts.tenant.as_deref(), request.raw)?);
        let context = policies.context(circumstances)?;
        for access in &facts.accesses {
            let verdict = policies.decide(principal, access, facts.tenant.as_deref(), &context);
            let refusal = verdict.refusal.clone();
            facts.verdicts.push(verdict);
            refusal.map_or(Ok(()), |refusal| Err(refusal.about_field(access.field.clone())))?;
        }
        Ok(if facts.accesses.is_empty() { Grounds::Authenticated } else { Grounds::Permitted })
    }

    fn principal(
        &self,
        caller: &Arc<Caller>,
        acting: Option<&str>,
        raw: &RawRequest,
    ) -> Result<Arc<Principal>, Refusal> {
        let principal = self.bundle.principal(caller, acting)?;
        // A tenant's revocation also holds for a member whose credential is from elsewhere.
        if principal.tenant != caller.tenant {
            self.authenticator.check_revocations(caller, principal.tenant.as_deref(), raw.time)?;
        }
        Ok(principal)
    }

    /// Gives the caller its identity in its own tenant, on a request that passes without policies.
    fn introduce(&self, raw: &RawRequest, facts: &mut Facts) {
        let (policies, Some(caller)) = (&self.bundle.policies, &facts.caller) else { return };
        let home = policies.home_tenant(caller);
        facts.principal = self.principal(caller, home, raw).ok();
        facts.tenant = facts.tenant.take().or(home.map(str::to_owned));
    }

    /// A route written for OPTIONS keeps its say: anyone can make a request look like a preflight.
    fn preflight(&self, request: &Request) -> Option<Match<'_>> {
        let wanted = request.preflight_for().filter(|_| self.requests.allow_cors_preflight)?;
        let routes = &self.bundle.routes;
        let has_own = routes.may_reach(request, "OPTIONS", |route| route.names_method("OPTIONS"));
        routes.find(request, wanted).ok().filter(|_| !has_own)
    }

    fn client_address(&self, raw: &RawRequest) -> Result<Option<IpAddr>, Refusal> {
        let Some(HeaderName(name)) = &self.requests.client_address_header else {
            return Ok(raw.client_address);
        };
        // On a request that it takes for an internal one, Envoy leaves the client's copy in place.
        // In HTTP mode there is no peer, and the mark is about Envoy's own call.
        let is_clients_own = name == "x-envoy-external-address"
            && raw.client_address.is_some()
            && raw.headers.first("x-envoy-internal").is_some();
        let Some(value) = raw.headers.single(name)?.filter(|_| !is_clients_own) else {
            return Ok(raw.client_address);
        };
        let malformed =
            |_| Reason::MalformedRequest.because(format!("`{name}` is not an IP address"));
        value.parse().map(Some).map_err(malformed)
    }
}

fn require_verified_email(caller: &Caller, route: Option<&Route>) -> Result<(), Refusal> {
    if caller.lacks_verified_email
        && !route.is_some_and(|route| route.options.allow_unverified_email)
    {
        return Err(
            Reason::EmailNotVerified.because("the provider does not vouch for an e-mail address")
        );
    }
    Ok(())
}

fn circumstances<'a>(
    request: &'a Request<'a>,
    method: &'a str,
    caller: &'a Arc<Caller>,
    facts: &Facts,
) -> Circumstances<'a> {
    Circumstances { request, method, client_address: facts.client_address, caller, unknown: &[] }
}
