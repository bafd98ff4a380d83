//! A denial as a JSON-RPC error. Hosts pass its message on to the model, so it says what to do next.

use serde_json::{Value as Json, json};

use super::message::Envelope;
use crate::check::mapping::tree::Value;
use crate::common::refusal::{ClientError, Reason, Refusal};

const INVALID_REQUEST: i32 = -32600;
const INVALID_PARAMS: i32 = -32602;
const HEADER_MISMATCH: i32 = -32020;
const MAX_ID_BYTES: usize = 256;

/// `envelope` is None if the body cannot be read, and the error then has no id.
pub fn response(refusal: &Refusal, envelope: Option<&Envelope>) -> Json {
    let error = error(refusal);
    let answer = |id: Json| json!({"jsonrpc": "2.0", "id": id, "error": error});
    let mut ids = envelope.into_iter().flat_map(Envelope::items).filter_map(request_id).peekable();
    match envelope.is_some_and(Envelope::is_batch) && ids.peek().is_some() {
        true => ids.map(answer).collect(),
        false => answer(ids.next().unwrap_or_default()),
    }
}

fn error(refusal: &Refusal) -> Json {
    let ClientError { status, code, message } = refusal.reason.public();
    let with_cause = || format!("{message} Nothing was run. Cause: {}.", refusal.detail);
    // JSON-RPC has no code for the rest, and MCP reserves those near its own. So the status serves.
    let (number, message) = match (refusal.reason, &refusal.field) {
        (Reason::McpInvalid, _) => (INVALID_REQUEST, with_cause()),
        (Reason::BadParameter, _) => (INVALID_PARAMS, with_cause()),
        (Reason::McpHeaderMismatch, _) => (HEADER_MISMATCH, with_cause()),
        (Reason::McpLimit, _) => (status.into(), with_cause()),
        (_, Some(operation)) if code == "forbidden" => {
            let advice = "Nothing was run, and the same request will be denied again.";
            (status.into(), format!("Not permitted: {operation}. {advice}"))
        }
        _ if status == 400 => (INVALID_REQUEST, message.to_owned()),
        _ => (status.into(), message.to_owned()),
    };
    json!({"code": number, "message": message, "data": {"code": code}})
}

fn request_id(item: &Value) -> Option<Json> {
    let Value::Object(members) = item else { return None };
    match members.get("id").filter(|_| members.contains_key("method"))? {
        Value::Text(id) if id.len() <= MAX_ID_BYTES => Some(id.as_str().into()),
        Value::Integer(id) => Some((*id).into()),
        _ => None,
    }
}
