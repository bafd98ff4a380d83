//! A call as an author writes it in a test or for `explain`, such as `tool get_task`.

use serde_json::{Value, json};

use crate::common::input::Problem;

const KINDS: [&str; 4] = ["tool", "resource", "prompt", "method"];

pub fn is_described_call(text: &str) -> bool {
    text.split_once(' ').is_some_and(|(kind, _)| KINDS.contains(&kind))
}

/// The JSON-RPC request. The arguments may follow the name as JSON, instead of being given apart.
pub fn described_call(text: &str, arguments: Option<&Value>) -> Result<Value, Problem> {
    let (kind, rest) = text.trim().split_once(' ').unwrap_or_default();
    let (name, arguments) = match (rest.split_once(" {"), arguments) {
        (Some((name, json)), None) => {
            let not_json = |error| Problem::error(format!("the arguments are not JSON: {error}"));
            (name.trim(), Some(format!("{{{json}").parse().map_err(not_json)?))
        }
        (Some(_), Some(_)) => return Err(Problem::error("the arguments are given twice")),
        (None, arguments) => (rest.trim(), arguments.cloned()),
    };
    let named = |arguments: Option<Value>| json!({"name": name, "arguments": arguments.unwrap_or_else(|| json!({}))});
    let (method, params) = match (kind, arguments) {
        ("tool", arguments) => ("tools/call", named(arguments)),
        ("prompt", arguments) => ("prompts/get", named(arguments)),
        ("resource", None) => ("resources/read", json!({"uri": name})),
        ("resource", Some(_)) => return Err(Problem::error("a resource takes no arguments")),
        ("method", params) if name.starts_with("notifications/") => {
            return Ok(json!({"jsonrpc": "2.0", "method": name, "params": params}));
        }
        ("method", params) => (name, params.unwrap_or_else(|| json!({}))),
        _ => {
            return Err(Problem::error(format!("`{text}` is not an MCP call"))
                .help("write `tool NAME`, `resource URI`, `prompt NAME` or `method NAME`"));
        }
    };
    Ok(json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
}
