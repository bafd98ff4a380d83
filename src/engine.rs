//! Runs a check from start to end on one immutable state.

use std::net::IpAddr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::bundle::Bundle;
use crate::decision::{Allow, Decision, Facts, Grounds, HeaderRules};
use crate::identity::Authenticator;
use crate::mapping::Match;
use crate::policy::Circumstances;
use crate::refusal::{Reason, Refusal};
use crate::request::{RawRequest, Request};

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
}

impl Engine {
    pub async fn check(&self, request: &RawRequest<'_>) -> Decision<'_> {
        let mut facts = Facts { revision: Some(&self.bundle.revision), ..Facts::default() };
        let outcome = self.authorize(request, &mut facts).await.and_then(|grounds| {
            Ok(Allow { grounds, headers: self.headers.changes(&request.headers, &facts)? })
        });
        Decision { outcome, facts }
    }

    async fn authorize<'e>(
        &'e self,
        raw: &RawRequest<'_>,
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
        facts.route = Some(route);
        let demand = route.demand(&request)?;
        if !demand.needs_caller {
            return Ok(Grounds::Public);
        }
        facts.accesses = demand.accesses;
        facts.tenant.clone_from(&demand.tenant);

        let caller = facts.caller.insert(
            self.authenticator.authenticate(raw, route).await.map_err(|refusal| {
                refusal.about_field(facts.accesses.first().and_then(|access| access.field.clone()))
            })?,
        );
        self.authenticator.api_keys.admit(caller)?;

        let policies = &self.bundle.policies;
        let listed = || facts.accesses.iter().find_map(|access| policies.tenant_of(access));
        facts.tenant =
            demand.tenant.or_else(|| listed().or(caller.tenant.as_deref()).map(str::to_owned));
        let principal = facts.principal.insert(policies.principal(caller)?);
        let client_address = facts.client_address;
        let context = policies.context(&Circumstances {
            request: &request,
            method,
            client_address,
            caller,
        })?;
        for access in &facts.accesses {
            let verdict = policies.decide(principal, access, facts.tenant.as_deref(), &context);
            let refusal = verdict.refusal.clone();
            facts.verdicts.push(verdict);
            refusal.map_or(Ok(()), |refusal| Err(refusal.about_field(access.field.clone())))?;
        }
        Ok(Grounds::Permitted)
    }

    /// A route written for OPTIONS keeps its say: anyone can make a request look like a preflight.
    fn preflight(&self, request: &Request) -> Option<Match<'_>> {
        let wanted = request.preflight_for().filter(|_| self.requests.allow_cors_preflight)?;
        let routes = &self.bundle.routes;
        match routes.find(request, "OPTIONS") {
            Ok(own) if own.route.names_method("OPTIONS") => None,
            Err(refusal)
                if refusal.reason == Reason::AmbiguousPath
                    && request.path.oddities().is_empty() =>
            {
                None
            }
            _ => routes.find(request, wanted).ok(),
        }
    }

    fn client_address(&self, raw: &RawRequest) -> Result<Option<IpAddr>, Refusal> {
        let Some(HeaderName(name)) = &self.requests.client_address_header else {
            return Ok(raw.client_address);
        };
        // Envoy leaves its header off requests that it takes for internal ones.
        let Some(value) = raw.headers.single(name)? else { return Ok(raw.client_address) };
        let malformed =
            |_| Reason::MalformedRequest.because(format!("`{name}` is not an IP address"));
        value.parse().map(Some).map_err(malformed)
    }
}
