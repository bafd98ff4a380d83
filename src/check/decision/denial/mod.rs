//! A denial as the client receives it. It says nothing about the policies.

mod login;
mod settings;

use serde_json::json;

use super::HeaderRules;
use crate::check::identity::{DPOP_SCHEME, uses_dpop_scheme};
use crate::check::mapping::{Endpoint, Route};
use crate::check::request::RawRequest;
use crate::common::refusal::{ClientError, Reason, Refusal};
pub use settings::DenialSettings;
use settings::{BodyFormat, CorsOrigin};

const EXPOSED_HEADERS: &str = "www-authenticate, retry-after, x-ratelimit-limit, \
    x-ratelimit-remaining, x-ratelimit-reset, grpc-status, grpc-message";

/// A denial of a request with the first header has the second, by which `cedargate verify` tells it
/// from an application's own.
pub const PROBE_HEADER: &str = "x-cedargate-verify";
pub const DENIED_HEADER: &str = "x-cedargate-denied";

pub struct Denial {
    pub status: u16,
    /// The matching gRPC status code; never 0.
    pub grpc_code: u8,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

/// The format in which the client expects a denial.
#[derive(Clone, Copy)]
pub enum Dialect<'r> {
    Http,
    Grpc,
    /// With the request, if it could be read.
    Endpoint(&'r dyn Endpoint, Option<&'r RawRequest<'r>>),
}

/// A client of the application, with the settings that shape its denials.
#[derive(Clone, Copy)]
pub struct Client<'r> {
    pub request: &'r RawRequest<'r>,
    pub settings: &'r DenialSettings,
    pub header_rules: &'r HeaderRules,
}

impl Denial {
    /// With the default settings, as for calls to cedargate's own API.
    pub fn new(refusal: &Refusal, dialect: Dialect) -> Self {
        Self::with_settings(refusal, dialect, "Bearer", &DenialSettings::default())
    }

    /// `client` is None if the request could not be read.
    pub fn for_client(refusal: &Refusal, route: Option<&Route>, client: Option<Client>) -> Self {
        if let Some(document) = &refusal.document {
            return Self::document(document);
        }
        let dialect = match route.and_then(Route::endpoint) {
            _ if client.is_some_and(|client| client.request.is_grpc()) => Dialect::Grpc,
            Some(endpoint) => Dialect::Endpoint(endpoint, client.map(|client| client.request)),
            None => Dialect::Http,
        };
        let Some(Client { request, settings, header_rules }) = client else {
            return Self::new(refusal, dialect);
        };
        let scheme = if uses_dpop_scheme(request) { DPOP_SCHEME } else { "Bearer" };
        let mut denial = Self::with_settings(refusal, dialect, scheme, settings);
        denial.allow_origin(request, &settings.cors_origins);
        if request.headers.first(PROBE_HEADER).is_some() {
            denial.headers.push((DENIED_HEADER, refusal.reason.public().code.to_owned()));
        }
        // A login page would send a signed-in user straight back, so a step-up stays a 401.
        let needs_login = denial.status == 401 && refusal.reason != Reason::StepUpRequired;
        if let Some(login) = settings.login_url.as_ref().filter(|_| needs_login)
            && let Some(location) = login.location(request, header_rules.removed_parameters())
        {
            denial.status = 302;
            denial.headers.push(("location", location));
        }
        denial
    }

    /// Public JSON of our own, which a page on any site may read.
    pub fn document(json: &str) -> Self {
        let headers = [
            ("content-type", "application/json"),
            ("cache-control", "max-age=300"),
            ("access-control-allow-origin", "*"),
        ];
        let headers = headers.map(|(name, value)| (name, value.to_owned())).into();
        Self { status: 200, grpc_code: 7, headers, body: json.to_owned() }
    }

    fn with_settings(
        refusal: &Refusal,
        dialect: Dialect,
        scheme: &str,
        settings: &DenialSettings,
    ) -> Self {
        let ClientError { mut status, code, message } = refusal.reason.public();
        let grpc_code = match status {
            400 => 3,
            401 => 16,
            413 | 429 => 8,
            503 => 14,
            _ => 7,
        };
        let mut headers = vec![("cache-control", "no-store".to_owned())];
        if status == 401 || refusal.reason == Reason::InsufficientScope {
            headers.push(("www-authenticate", challenge(refusal, scheme, settings)));
        }
        if let Some(allowance) = refusal.allowance {
            headers.push(("retry-after", allowance.reset_seconds.to_string()));
            headers.extend(allowance.headers());
        }
        let typed = |media_type: &str, body| (("content-type", media_type.to_owned()), body);
        let (header, body) = match (dialect, settings.format) {
            // Envoy would otherwise turn 400 into INTERNAL and 429 into UNAVAILABLE.
            (Dialect::Grpc, _) => {
                (("grpc-status", grpc_code.to_string()), format!("{code}: {message}"))
            }
            (Dialect::Endpoint(endpoint, request), _) => {
                let body;
                (status, body) = endpoint.denial(refusal, request);
                typed("application/json", body)
            }
            (_, BodyFormat::Problem) => {
                typed("application/problem+json", problem(status, code, message))
            }
            (_, BodyFormat::Json) => {
                typed("application/json", json!({"error": code, "message": message}).to_string())
            }
            (_, BodyFormat::Text) => typed("text/plain", format!("{code}: {message}")),
            (_, BodyFormat::Empty) => typed("text/plain", String::new()),
        };
        headers.push(header);
        Self { status, grpc_code, headers, body }
    }

    /// Lets a page on one of these origins read the denial.
    fn allow_origin(&mut self, request: &RawRequest, origins: &[CorsOrigin]) {
        if origins.is_empty() {
            return;
        }
        self.headers.push(("vary", "origin".to_owned()));
        let sent = request.headers.single("origin").ok().flatten();
        let listed = origins.iter().find_map(|origin| match origin {
            CorsOrigin::Exactly(origin) => sent.filter(|sent| *sent == origin.as_str()),
            CorsOrigin::Any => None,
        });
        // Only a site that is listed by name may see what became of a request with cookies.
        let allowed = match listed {
            Some(origin) => {
                self.headers.push(("access-control-allow-credentials", "true".to_owned()));
                origin
            }
            None if origins.iter().any(|origin| matches!(origin, CorsOrigin::Any)) => "*",
            None => return,
        };
        self.headers.push(("access-control-allow-origin", allowed.to_owned()));
        self.headers.push(("access-control-expose-headers", EXPOSED_HEADERS.to_owned()));
    }
}

/// The value of `WWW-Authenticate`.
fn challenge(refusal: &Refusal, scheme: &str, settings: &DenialSettings) -> String {
    let realm = settings.realm.as_ref().map_or("api", |realm| &realm.0);
    let more = refusal.challenge.as_deref().unwrap_or_default();
    let (scheme, error) = match refusal.reason {
        Reason::NoCredential => return format!("Bearer realm=\"{realm}\"{more}"),
        Reason::InsufficientScope => (scheme, "insufficient_scope"),
        Reason::InvalidDpopProof => (DPOP_SCHEME, "invalid_dpop_proof"),
        Reason::StepUpRequired => (scheme, "insufficient_user_authentication"),
        _ => (scheme, "invalid_token"),
    };
    format!("{scheme} realm=\"{realm}\", error=\"{error}\"{more}")
}

/// The body of an `application/problem+json` answer.
pub fn problem(status: u16, code: &str, detail: &str) -> String {
    let title =
        http::StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
    json!({"type": "about:blank", "title": title, "status": status, "code": code, "detail": detail})
        .to_string()
}
