//! The one place where a CheckResponse is built. Envoy allows on an empty or default one.

use envoy_types::pb::envoy::config::core::v3::header_value_option::HeaderAppendAction;
use envoy_types::pb::envoy::config::core::v3::{HeaderValue, HeaderValueOption};
use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use envoy_types::pb::envoy::service::auth::v3::{
    CheckResponse, DeniedHttpResponse, OkHttpResponse,
};
use envoy_types::pb::envoy::r#type::v3::HttpStatus;
use envoy_types::pb::google::protobuf::value::Kind;
use envoy_types::pb::google::protobuf::{Struct, Value};
use envoy_types::pb::google::rpc::Status;

use crate::decision::{Decision, Denial, Dialect};
use crate::refusal::Reason;

pub fn build(decision: Decision, is_grpc: bool) -> CheckResponse {
    let dynamic_metadata = Some(metadata(&decision));
    let dialect = Dialect::of(&decision.facts, is_grpc);
    let respond = |code, response| CheckResponse {
        status: Some(Status { code, ..Status::default() }),
        http_response: Some(response),
        dynamic_metadata,
    };
    let refusal = match decision.outcome {
        Ok(allow) => {
            let set = allow.headers.set.into_iter().map(|(name, value)| header(&name, value));
            match set.collect() {
                Some(headers) => {
                    let headers_to_remove =
                        allow.headers.remove.iter().map(ToString::to_string).collect();
                    let limits = decision
                        .facts
                        .allowance
                        .into_iter()
                        .flat_map(|allowance| allowance.headers());
                    let response_headers_to_add =
                        limits.filter_map(|(name, value)| header(name, value)).collect();
                    let ok = OkHttpResponse {
                        headers,
                        headers_to_remove,
                        response_headers_to_add,
                        ..OkHttpResponse::default()
                    };
                    return respond(0, HttpResponse::OkResponse(ok));
                }
                None => Reason::InternalError.because("an identity header is not printable"),
            }
        }
        Err(refusal) => refusal,
    };
    // Never `error_response`: that one passes under `failure_mode_allow`.
    let denial = Denial::new(&refusal, dialect);
    let denied = DeniedHttpResponse {
        status: Some(HttpStatus { code: denial.status.into() }),
        headers: denial
            .headers
            .into_iter()
            .filter_map(|(name, value)| header(name, value))
            .collect(),
        body: denial.body,
    };
    respond(denial.grpc_code, HttpResponse::DeniedResponse(denied))
}

/// Envoy writes a denial's header to the client as it is, line breaks included.
fn header(name: &str, value: String) -> Option<HeaderValueOption> {
    value.bytes().all(|byte| (b' '..=b'~').contains(&byte)).then(|| HeaderValueOption {
        header: Some(HeaderValue { key: name.to_owned(), value, raw_value: Vec::new() }),
        // With the default action, Envoy 1.37.0 keeps the client's copy beside ours.
        append_action: HeaderAppendAction::OverwriteIfExistsOrAdd.into(),
        ..HeaderValueOption::default()
    })
}

fn metadata(decision: &Decision) -> Struct {
    let caller = decision.facts.caller.as_deref();
    let fields = [
        ("reason", Some(decision.reason())),
        ("subject", caller.map(|caller| caller.id.as_str())),
        ("auth_method", caller.map(|caller| caller.method.name())),
    ];
    let fields = fields.into_iter().filter_map(|(name, text)| {
        Some((name.to_owned(), Value { kind: Some(Kind::StringValue(text?.to_owned())) }))
    });
    Struct { fields: fields.collect() }
}
