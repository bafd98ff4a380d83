//! MCP messages, against a server that ignores the case of keys and normalises URIs.

use percent_encoding::percent_decode_str;
use serde_json::Value;
use url::Url;

use super::{NOW, add_headers, decide, split_once};
use crate::check::request::OwnedRequest;

/// The input is headers and a body, with an empty line between them. The caller may read task 1 of
/// acme, and any file outside `/secrets`.
pub fn mcp(data: &[u8]) -> bool {
    let (lines, body) = split_once(data, b"\n\n");
    let mut request = OwnedRequest::new("POST", "/mcp", NOW);
    add_headers(&mut request, lines);
    request.add_header("x-api-key", "apk_ci7_secret");
    request.set_body(body);
    if decide(&request.as_raw()).outcome.is_err() {
        return false;
    }
    let body: Value = serde_json::from_slice(body).unwrap();
    for message in items(&body) {
        for (method, params) in members(message, "method").zip(members(message, "params").cycle()) {
            assert_permitted(&method.as_str().unwrap().to_lowercase(), params);
        }
    }
    true
}

fn assert_permitted(method: &str, params: &Value) {
    match method {
        "tools/call" => {
            assert!(members(params, "name").all(|name| name == "get_task"), "{params}");
            for (name, wanted) in [("id", "1"), ("org", "acme")] {
                let values = members(params, "arguments").flat_map(|all| members(all, name));
                let values = Vec::from_iter(values.flat_map(items).map(Value::to_string));
                let is_wanted = |value: &String| value.trim_matches('"') == wanted;
                assert!(!values.is_empty() && values.iter().all(is_wanted), "{params}");
            }
        }
        "resources/read" | "resources/subscribe" => {
            members(params, "uri").for_each(assert_readable)
        }
        "subscriptions/listen" => members(params, "notifications")
            .flat_map(|filter| members(filter, "resourceSubscriptions"))
            .flat_map(items)
            .for_each(assert_readable),
        _ => assert!(method != "prompts/get"),
    }
}

fn assert_readable(uri: &Value) {
    let sent = uri.as_str().unwrap();
    let decoded = percent_decode_str(sent).decode_utf8_lossy();
    for parsed in [sent, &decoded].into_iter().filter_map(|text| Url::parse(text).ok()) {
        let segments = Vec::from_iter(parsed.path().split('/').filter(|part| !part.is_empty()));
        let is_readable = match (parsed.scheme(), segments.as_slice()) {
            ("tasks", ["1"]) => parsed.host_str() == Some("acme"),
            ("file", [folder, _, ..]) => !folder.eq_ignore_ascii_case("secrets"),
            (scheme, _) => scheme == "file",
        };
        assert!(is_readable, "{sent}");
    }
}

fn members<'v>(object: &'v Value, name: &str) -> impl Iterator<Item = &'v Value> + Clone {
    let all = object.as_object().into_iter().flatten();
    let named = all.filter(|(key, _)| key.to_uppercase() == name.to_uppercase());
    Vec::from_iter(named.map(|(_, value)| value).filter(|value| !value.is_null())).into_iter()
}

/// The value itself, or all that is in its lists.
fn items(value: &Value) -> Vec<&Value> {
    value.as_array().map_or(vec![value], |list| list.iter().flat_map(items).collect())
}
