//! GraphQL envelopes and documents, against a plain reading and apollo-compiler's own walk.

use std::sync::LazyLock;

use apollo_compiler::validation::Valid;
use apollo_compiler::{ExecutableDocument, Schema};
use serde_json::{Value, json};

use super::{FOLDER, NOW, add_headers, decide, split_once};
use crate::check::request::OwnedRequest;

static SCHEMA: LazyLock<Valid<Schema>> = LazyLock::new(|| {
    let text =
        std::fs::read_to_string(format!("{FOLDER}/sidecar/policies/schema.graphql")).unwrap();
    Schema::parse_and_validate(text, "schema").unwrap()
});

/// The input is a query string, headers and a body, with an empty line between them. It is a POST if
/// it has a body. The caller may read task 1 of acme, and no `secret`.
pub fn graphql(data: &[u8]) -> bool {
    let (query, rest) = split_once(data, b"\n\n");
    let (lines, body) = split_once(rest, b"\n\n");
    let mut request =
        OwnedRequest::new(if body.is_empty() { "GET" } else { "POST" }, "/graphql?", NOW);
    request.target.extend(query);
    add_headers(&mut request, lines);
    request.add_header("x-api-key", "apk_ci7_secret");
    if !body.is_empty() {
        request.set_body(body);
    }
    if decide(&request.as_raw()).outcome.is_err() {
        return false;
    }

    // Wherever some server might find an operation, whatever the content type says.
    let in_url = Value::from_iter(url::form_urlencoded::parse(query).map(|(name, text)| {
        let json = serde_json::from_str(&text).ok().filter(|_| name == "variables");
        (name, json.unwrap_or(Value::from(text)))
    }));
    let content_type =
        request.as_raw().headers.first("content-type").unwrap_or_default().to_ascii_lowercase();
    let is_multipart = content_type.trim_ascii_start().starts_with(b"multipart");
    let json =
        if is_multipart { split_once(split_once(body, b"\r\n\r\n").1, b"\r\n--").0 } else { body };
    let mut calls = match serde_json::from_slice(json) {
        Ok(Value::Array(batch)) => batch,
        Ok(single) => vec![single],
        Err(_) => vec![json!({"query": String::from_utf8_lossy(body)})],
    };
    calls.push(in_url);
    calls.iter().filter_map(assert_permitted).count() > 0
}

/// Panics if the call reads anything that the caller may not. None for a call that no server would
/// run.
fn assert_permitted(call: &Value) -> Option<()> {
    let document =
        ExecutableDocument::parse_and_validate(&SCHEMA, call["query"].as_str()?, "query").ok()?;
    let operation = document
        .operations
        .get(call["operationName"].as_str().filter(|name| !name.is_empty()))
        .ok()?;
    for field in operation.all_fields(&document) {
        assert!(!["secret", "__schema", "__type"].contains(&field.name.as_str()), "{call}");
        for argument in field.arguments.iter().filter(|_| field.name == "task") {
            let value = match argument.value.as_variable() {
                Some(name) => {
                    call["variables"].get(name.as_str()).map(Value::to_string).or_else(|| {
                        let declared =
                            operation.variables.iter().find(|declared| declared.name == *name)?;
                        Some(declared.default_value.as_ref()?.to_string())
                    })
                }
                None => Some(argument.value.to_string()),
            };
            let allowed: &[_] = if argument.name == "id" { &["1"] } else { &["acme", "null"] };
            assert!(
                allowed.contains(&value.as_deref().unwrap_or("null").trim_matches('"')),
                "{call}"
            );
        }
    }
    Some(())
}
