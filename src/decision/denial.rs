//! A denial as the client receives it. It says nothing about the policies.

use serde_json::{Value, json};

use crate::mapping::Route;
use crate::refusal::{Public, Reason, Refusal};

pub struct Denial {
    pub status: u16,
    /// The matching gRPC status code; never 0.
    pub grpc_code: u8,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

/// How the client expects to be told.
#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Http,
    Grpc,
    Graphql,
}

impl Dialect {
    pub fn of(route: Option<&Route>, is_grpc: bool) -> Self {
        match route {
            _ if is_grpc => Self::Grpc,
            Some(route) if route.graphql().is_some() => Self::Graphql,
            _ => Self::Http,
        }
    }
}

impl Denial {
    pub fn new(refusal: &Refusal, dialect: Dialect) -> Self {
        let Public { status, code, message } = refusal.reason.public();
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
            Dialect::Graphql => {
                (("content-type", "application/json".into()), graphql_errors(refusal).to_string())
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

fn graphql_errors(refusal: &Refusal) -> Value {
    let Public { status, code, message } = refusal.reason.public();
    let message = match (refusal.reason, &refusal.field) {
        (Reason::GraphqlInvalid | Reason::GraphqlLimit, _) => {
            format!("{message} Cause: {}.", refusal.detail)
        }
        (_, Some(field)) => format!("{message} Field: {field}."),
        (_, None) => message.to_owned(),
    };
    // GraphQL clients know this code, and refresh their token on it.
    let code = if status == 401 { "UNAUTHENTICATED".to_owned() } else { code.to_uppercase() };
    let extensions = match &refusal.field {
        Some(field) => json!({"code": code, "field": field}),
        None => json!({"code": code}),
    };
    let result = json!({"errors": [{"message": message, "extensions": extensions}]});
    match refusal.batch_size {
        Some(size) => vec![result; size.into()].into(),
        None => result,
    }
}
