//! One JSON line for each decision. No credential and no query string ever enters it.

use std::borrow::Cow;
use std::net::IpAddr;
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use super::LineWriter;
use crate::decision::Decision;
use crate::refusal::excerpt;
use crate::request::RawRequest;

const FORMAT_VERSION: u32 = 1;

pub struct DecisionLog(pub LineWriter);

#[derive(Serialize)]
struct Line<'a> {
    version: u32,
    time: Timestamp,
    outcome: &'static str,
    status: u16,
    reason: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<&'a str>,
    #[serde(flatten)]
    request: Option<RequestFields<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_address: Option<IpAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Option<&'a str>,
    #[serde(flatten)]
    caller: Option<CallerFields<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: Option<&'a str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    accesses: Vec<AccessFields<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    policies: Vec<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    revision: Option<&'a str>,
    duration_us: u64,
}

#[derive(Serialize)]
struct RequestFields<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    request_id: Option<Cow<'a, str>>,
    method: &'a str,
    host: &'a str,
    path: Cow<'a, str>,
}

#[derive(Serialize)]
struct CallerFields<'a> {
    auth_method: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    api_key_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    issuer: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    caller_tenant: Option<&'a str>,
}

#[derive(Serialize)]
struct AccessFields<'a> {
    permission: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<&'a str>,
}

impl DecisionLog {
    pub fn record(&self, request: Option<&RawRequest>, decision: &Decision, took: Duration) {
        let facts = &decision.facts;
        let line = Line {
            version: FORMAT_VERSION,
            time: request.map_or_else(Timestamp::now, |request| request.time),
            outcome: if decision.outcome.is_ok() { "allow" } else { "deny" },
            status: decision.status(),
            reason: decision.reason(),
            detail: decision.outcome.as_ref().err().map(|refusal| excerpt(&refusal.detail, 1024)),
            field: decision.outcome.as_ref().err().and_then(|refusal| refusal.field.as_deref()),
            request: request.map(RequestFields::of),
            client_address: facts.client_address,
            route: facts.route.map(|route| route.name.as_str()),
            caller: facts.caller.as_deref().map(|caller| CallerFields {
                auth_method: caller.method.name(),
                subject: caller.user_id(),
                api_key_id: caller.api_key_id(),
                issuer: caller.issuer.as_deref(),
                caller_tenant: caller.tenant.as_deref(),
            }),
            tenant: facts.tenant.as_deref(),
            accesses: Vec::from_iter(facts.accesses.iter().map(|access| AccessFields {
                permission: &access.permission.name,
                id: access.id.as_deref(),
                field: access.field.as_deref(),
            })),
            policies: facts.deciding_policies(),
            revision: facts.revision,
            duration_us: took.as_micros().try_into().unwrap_or(u64::MAX),
        };
        let mut bytes = Vec::with_capacity(768);
        if serde_json::to_writer(&mut bytes, &line).is_ok() {
            bytes.push(b'\n');
            self.0.push(&bytes);
        }
    }
}

impl<'a> RequestFields<'a> {
    fn of(request: &'a RawRequest) -> Self {
        let start = |bytes: &'a [u8], most: usize| {
            String::from_utf8_lossy(bytes.get(..most).unwrap_or(bytes))
        };
        // What follows `;` or `#` can be a session id or a token, as a query can.
        let path = request.target.split(|byte| b"?;#".contains(byte)).next().unwrap_or_default();
        // A malformed host may start with `user:password@`.
        let host = request.host.rsplit('@').next().unwrap_or_default();
        Self {
            request_id: request.headers.first("x-request-id").map(|id| start(id, 128)),
            method: excerpt(request.method, 32),
            host: excerpt(host, 260),
            path: start(path, 2048),
        }
    }
}
