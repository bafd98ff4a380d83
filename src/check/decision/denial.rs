//! A denial as the client receives it. It says nothing about the policies.

use serde_json::json;

use crate::check::mapping::{Endpoint, Route};
use crate::common::refusal::{ClientError, Reason, Refusal};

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
    Endpoint(&'r dyn Endpoint),
}

impl<'r> Dialect<'r> {
    pub fn of(route: Option<&'r Route>, is_grpc: bool) -> Self {
        match route.and_then(Route::endpoint) {
            _ if is_grpc => Self::Grpc,
            Some(endpoint) => Self::Endpoint(endpoint),
            None => Self::Http,
        }
    }
}

impl Denial {
    pub fn new(refusal: &Refusal, dialect: Dialect) -> Self {
        let ClientError { status, code, message } = refusal.reason.public();
        let grpc_code = match status {
            400 => 3,
            401 => 16,
            413 | 429 => 8,
            503 => 14,
            _ => 7,
        };
        let mut headers = vec![("cache-control", "no-store".to_owned())];
        if status == 401 {
            let error = if refusal.reason == Reason::NoCredential {
                ""
            } else {
                ", error=\"invalid_token\""
            };
            headers.push(("www-authenticate", format!("Bearer realm=\"api\"{error}")));
        }
        if let Some(allowance) = refusal.allowance {
            headers.push(("retry-after", allowance.reset_seconds.to_string()));
            headers.extend(allowance.headers());
        }
        let (header, body) = match dialect {
            // Envoy would otherwise turn 400 into INTERNAL and 429 into UNAVAILABLE.
            Dialect::Grpc => (("grpc-status", grpc_code.to_string()), format!("{code}: {message}")),
            Dialect::Endpoint(endpoint) => {
                (("content-type", "application/json".into()), endpoint.denial_body(refusal))
            }
            Dialect::Http => (
                ("content-type", "application/problem+json".into()),
                problem(status, code, message),
            ),
        };
        headers.push(header);
        Self { status, grpc_code, headers, body }
    }
}

/// The body of an `application/problem+json` answer.
pub fn problem(status: u16, code: &str, detail: &str) -> String {
    let title =
        http::StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
    json!({"type": "about:blank", "title": title, "status": status, "code": code, "detail": detail})
        .to_string()
}
