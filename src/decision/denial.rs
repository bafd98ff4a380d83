//! A denial as the client receives it. It repeats nothing from the request or the policies.

use serde_json::json;

use crate::refusal::{Public, Reason, Refusal};

pub struct Denial {
    pub status: u16,
    /// The matching gRPC status code; never 0.
    pub grpc_code: i32,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

impl Denial {
    pub fn new(refusal: &Refusal, is_grpc: bool) -> Self {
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
        headers.extend(
            refusal.retry_after_seconds.map(|seconds| ("retry-after", seconds.to_string())),
        );
        let body = if is_grpc {
            // Envoy would otherwise turn 400 into INTERNAL and 429 into UNAVAILABLE.
            headers.push(("grpc-status", grpc_code.to_string()));
            format!("{code}: {message}")
        } else {
            headers.push(("content-type", "application/problem+json".to_owned()));
            let title = http::StatusCode::from_u16(status).ok().and_then(|s| s.canonical_reason());
            json!({"type": "about:blank", "title": title, "status": status, "code": code, "detail": message})
                .to_string()
        };
        Self { status, grpc_code, headers, body }
    }
}
