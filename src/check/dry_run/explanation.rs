//! The steps of one decision, as `explain` and the console show them.

use std::fmt;

use indexmap::IndexMap;
use serde::Serialize;

use crate::check::decision::{Decision, DecisionRecord};
use crate::check::engine::Engine;
use crate::check::identity::Caller;
use crate::check::mapping::Mode;
use crate::check::policy::{Explanation, RequestContext};
use crate::check::request::{RawRequest, Request};
use crate::common::refusal::Reason;
use crate::common::text::excerpt;

/// How many of the permits that did not apply are shown. A bundle can have thousands of per-user
/// permits, which would bury the answer.
const NEAR_MISSES_SHOWN: usize = 12;

#[derive(Serialize)]
pub struct DecisionSteps {
    request: String,
    route: Option<String>,
    identity: Option<Identity>,
    tenant: Option<String>,
    accesses: Vec<AccessStep>,
    allowed: bool,
    status: u16,
    reason: &'static str,
    detail: Option<String>,
    policies: Vec<String>,
    headers: IndexMap<String, String>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Identity {
    auth_method: &'static str,
    subject: String,
    issuer: Option<String>,
    tenant: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    tenants: Vec<String>,
    roles: Vec<String>,
    permissions: Vec<String>,
}

#[derive(Serialize)]
struct AccessStep {
    permission: String,
    field: Option<String>,
    /// None where the check ended before this access.
    allowed: Option<bool>,
    cedar: Option<Explanation>,
}

impl DecisionSteps {
    pub fn of(engine: &Engine, raw: &RawRequest, decision: &Decision) -> Self {
        let (record, refusal) = (&decision.record, decision.refusal());
        let set = decision.outcome.iter().flat_map(|allow| &allow.headers().set);
        Self {
            request: format!("{} {}{}", raw.method, raw.host, String::from_utf8_lossy(raw.target)),
            route: record.route.map(|route| route.name.clone()),
            identity: record.caller.as_deref().map(Identity::of),
            tenant: record.tenant.clone(),
            accesses: accesses(engine, raw, record),
            allowed: refusal.is_none(),
            status: decision.status(),
            reason: decision.reason(),
            detail: refusal.map(|refusal| match &refusal.field {
                Some(field) => format!("{field}: {}", refusal.detail),
                None => refusal.detail.to_string(),
            }),
            policies: record.deciding_policies().into_iter().map(str::to_owned).collect(),
            headers: set.map(|(name, value)| (name.to_string(), value.clone())).collect(),
            notes: notes(engine, raw, decision),
        }
    }
}

impl Identity {
    fn of(caller: &Caller) -> Self {
        let Caller { method, id, issuer, tenant, tenants, roles, permissions, .. } = caller.clone();
        Self {
            auth_method: method.name(),
            subject: id,
            issuer,
            tenant,
            tenants,
            roles,
            permissions,
        }
    }
}

fn accesses(engine: &Engine, raw: &RawRequest, record: &DecisionRecord) -> Vec<AccessStep> {
    let mut request = Request::parse(raw).ok();
    request.iter_mut().for_each(|request| request.path.trim(record.trim));
    let explain = |access| {
        let (request, caller) = (request.as_ref()?, record.caller.as_ref()?);
        let request_context = RequestContext {
            unknown: &[],
            request,
            method: record.method,
            client_address: record.client_address,
            caller,
        };
        let (policies, standing) = (&engine.bundle.policies, record.standing.as_ref()?);
        let (_, principal) =
            standing.decide(access, &policies.context(&request_context).ok()?, policies);
        policies.explain(principal, access, standing.tenant.as_deref(), &request_context).ok()
    };
    let steps = record.accesses.iter().enumerate().map(|(position, access)| {
        let allowed = record.verdicts.get(position).map(|verdict| verdict.refusal.is_none());
        let permission = access.permission.name.clone();
        let field = access.field.as_deref().map(str::to_owned);
        AccessStep { permission, field, allowed, cedar: allowed.and_then(|_| explain(access)) }
    });
    steps.collect()
}

fn notes(engine: &Engine, raw: &RawRequest, decision: &Decision) -> Vec<String> {
    let record = &decision.record;
    let vocabulary = &engine.bundle.vocabulary;
    let mut notes = Vec::new();
    if let Some(caller) = &record.caller {
        let roles = caller.roles.iter().filter(|role| !vocabulary.roles.contains_key(*role));
        let unknown =
            roles.chain(caller.permissions.iter().filter(|name| !vocabulary.is_grant(name)));
        notes.extend(
            unknown
                .map(|name| format!("the bundle does not declare `{name}`, so it grants nothing")),
        );
    }
    let asks_policies = |name| record.accesses.iter().any(|a| a.field.as_ref() == Some(name));
    let unchecked = record.operations.iter().filter(|name| !asks_policies(name));
    notes.extend(unchecked.map(|name| format!("`{name}` needs only a credential")));
    if let Some(other) = &record.method_override {
        notes.push(format!("the request must pass both as {} and as {other}", raw.method));
    }
    let Some(refusal) = decision.refusal() else { return notes };
    let idle_roles = record.standing.iter().flat_map(|standing| &standing.idle_roles);
    notes.extend(idle_roles.map(|role| format!("the role `{role}` grants nothing in this tenant")));
    if refusal.reason == Reason::NoRoute && record.route.is_none() {
        let asked = format!("{} {}", raw.method, String::from_utf8_lossy(raw.path_and_query().0));
        let names = engine.bundle.routes.routes().iter().map(|route| &route.name);
        let closest = names.min_by_key(|name| strsim::levenshtein(name, excerpt(&asked, 256)));
        if let Some(name) = closest {
            notes.push(format!("the closest route is `{name}`"));
        }
    }
    let mode = record.route.and_then(|route| route.options.mode).unwrap_or(engine.mode);
    if mode != Mode::Enforce {
        notes.push(format!("audit mode is on here: {}", mode.consequence()));
    }
    notes
}

impl fmt::Display for DecisionSteps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Request   {}", self.request)?;
        writeln!(f, "Route     {}", self.route.as_deref().unwrap_or("none"))?;
        match &self.identity {
            Some(Identity {
                auth_method,
                subject,
                issuer,
                tenant,
                tenants,
                roles,
                permissions,
            }) => {
                let from =
                    issuer.as_ref().map(|issuer| format!(" from {issuer}")).unwrap_or_default();
                writeln!(f, "Identity  {subject}, by {auth_method}{from}")?;
                let tenant = match tenant {
                    None if !tenants.is_empty() => format!("{tenants:?}"),
                    only => only.as_deref().unwrap_or("none").to_owned(),
                };
                writeln!(
                    f,
                    "          tenant: {tenant}; roles: {roles:?}; permissions: {permissions:?}"
                )?;
            }
            None => writeln!(f, "Identity  none")?,
        }
        if let Some(tenant) = &self.tenant {
            writeln!(f, "Acts in   {tenant}")?;
        }
        for access in &self.accesses {
            access.fmt(f)?;
        }
        write!(
            f,
            "\nDecision  {} {} {}",
            if self.allowed { "ALLOW" } else { "DENY" },
            self.status,
            self.reason
        )?;
        if let Some(detail) = &self.detail {
            write!(f, ": {detail}")?;
        }
        for (name, value) in &self.headers {
            write!(f, "\n          {name}: {value}")?;
        }
        self.notes.iter().try_for_each(|note| write!(f, "\nNote      {note}"))
    }
}

impl fmt::Display for AccessStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let field = self.field.as_ref().map(|field| format!(" for {field}")).unwrap_or_default();
        let verdict = self
            .allowed
            .map_or("not evaluated", |allowed| if allowed { "allowed" } else { "denied" });
        writeln!(f, "\nAccess    {}{field}: {verdict}", self.permission)?;
        let Some(Explanation { principal, action, resource, context, policies }) = &self.cedar
        else {
            return Ok(());
        };
        writeln!(
            f,
            "  principal  {principal}\n  action     {action}\n  resource   {resource}\n  context    {context}"
        )?;
        let (applying, missed): (Vec<_>, Vec<_>) =
            policies.iter().partition(|finding| finding.applies);
        for finding in &applying {
            writeln!(f, "  {} `{}` applies ({})", finding.effect, finding.id, finding.place)?;
            finding.because.iter().try_for_each(|clause| writeln!(f, "      {clause}"))?;
        }
        if applying.iter().any(|finding| finding.effect == "permit") {
            return Ok(());
        }
        for finding in missed.iter().take(NEAR_MISSES_SHOWN) {
            writeln!(
                f,
                "  permit `{}` ({})\n      needs {}",
                finding.id,
                finding.place,
                finding.because.join(", ")
            )?;
        }
        match missed.len() {
            0 => writeln!(f, "  no permit policy covers this action"),
            count if count > NEAR_MISSES_SHOWN => {
                writeln!(f, "  and {} more; see --json", count - NEAR_MISSES_SHOWN)
            }
            _ => Ok(()),
        }
    }
}
