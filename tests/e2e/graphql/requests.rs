use aws_lc_rs::digest::{SHA256, digest};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::*;

const OPEN: &str = "{ version }";
const GUARDED: &str = "{ task(id: 1) { id } }";

fn in_url(pairs: &[(&str, &str)]) -> String {
    let pairs = pairs
        .iter()
        .map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC)));
    format!("/graphql?{}", Vec::from_iter(pairs).join("&"))
}

/// Each part is what follows `name=` in its header, and its content.
fn multipart(parts: &[(&str, &str)]) -> String {
    let part = |(name, content): &(&str, &str)| {
        format!("--b0\r\nContent-Disposition: form-data; name={name}\r\n\r\n{content}\r\n")
    };
    String::from_iter(parts.iter().map(part)) + "--b0--\r\n"
}

fn upload(body: String) -> Call {
    post("/graphql").body("multipart/form-data; boundary=b0", body)
}

fn hashed(text: &str) -> Value {
    json!({"persistedQuery": {"version": 1, "sha256Hash": hex::encode(digest(&SHA256, text.as_bytes()))}})
}

#[test]
fn every_form_that_clients_send_is_read() {
    let (stack, viewer) = start(workspace(""));
    let text = "query Q($id: ID = 1) { task(id: $id) { id } }";
    let body = json!({"query": text}).to_string();
    let operations = json!([{"query": text, "variables": {"files": [null]}}]).to_string();
    for call in [
        post("/graphql/").body("Application/JSON ; charset=\"UTF-8\";", &*body),
        post("/graphql?operationName=Q&trace=1").body("application/json; v=2", &*body).http2(),
        post("/graphql").body("application/graphql;charset=utf-8", format!("\u{FEFF}{text}")),
        json_call(
            json!({"query": text, "operationName": null, "variables": null, "extensions": null, "id": null}),
        ),
        json_call(json!({"query": text, "operationName": "", "variables": "", "extensions": {}})),
        json_call(
            json!({"query": text, "variables": [], "extensions": {"clientLibrary": {"name": "x"}}}),
        ),
        json_call(json!([{"query": OPEN}, {"query": text}])),
        get(&in_url(&[("query", text), ("variables", r#"{"id":"1"}"#), ("operationName", "")])),
        upload(multipart(&[
            ("\"operations\"", &operations),
            ("map", r#"{"0": ["0.variables.files.0"]}"#),
            ("\"0\"; filename=\"a=b.txt\"\r\nContent-Type: text/plain", "\r\n--\r\n"),
        ])),
    ] {
        stack.deny(&call, 401, "no_credential");
        let (reply, decision) = stack.send(&call.bearer(&viewer));
        assert_eq!((reply.status, accesses(&decision)), (200, vec!["tasks:read 1".to_owned()]));
    }
    let cancel = "mutation { cancelTask(id: 1) { id } }";
    deny_field(
        &stack,
        &json_call(json!([{"query": text}, {"query": cancel}])).bearer(&viewer),
        "Mutation.cancelTask",
    );
    let admin = stack.token(json!({"roles": ["admin"]}));
    stack.deny(&get(&in_url(&[("query", cancel)])).bearer(&admin), 400, "graphql_invalid");
}

#[test]
fn whatever_two_servers_could_read_differently_is_refused() {
    let (stack, _) = start(workspace(""));
    let open = json!({"query": OPEN}).to_string();
    let beside =
        |member: &str| json_call(format!(r#"{{"query": "{OPEN}", {member}: "{GUARDED}"}}"#));
    let posted_to = |name: &str| post(&in_url(&[(name, GUARDED)])).body("application/json", &*open);
    let typed = |media_type: &str| post("/graphql").body(media_type, &*open);
    let with = |name: &str, value: Value| json_call(json!({"query": OPEN, name: value}));
    stack.allow(&json_call(&open));
    stack.allow(&query("{ version(a: \"\"\"two\nlines\"\"\") }"));
    let mut calls = Vec::from(
        [
            r#""query""#,
            r#""qu\u0065ry""#,
            r#""Query""#,
            r#""operation_name""#,
            r#""variableſ""#,
            r#""_json""#,
        ]
        .map(beside),
    );
    calls.extend(
        [
            "query",
            "QUERY",
            "variables[id]",
            "extensions",
            "operationName",
            "operation_name",
            "documentId",
            "_json[][query]",
        ]
        .map(posted_to),
    );
    calls.extend(
        [
            "text/plain",
            "application/x-www-form-urlencoded",
            "application/json; charset=utf-7",
            "application/json, text/plain",
            "application/json; a=\"multipart/form-data\"",
        ]
        .map(typed),
    );
    calls.extend([
        json_call(&open).header("content-type", "application/graphql"),
        json_call(&open).header("content-encoding", "gzip"),
        json_call(format!("{open}{open}")),
        json_call(format!("\u{FEFF}{open}")),
        json_call("[]"),
        json_call(""),
        json_call(r#"{"query": "{ version }", "variables": {"a": {"b": 1, "b": 2}}}"#),
        with("variables", r#"{"id": 1}"#.into()),
        with("variables", json!({"__proto__": {"id": 1}})),
        with("extensions", json!({"PersistedQuery": {}})),
        with("extensions", json!({"operationId": "a/b"})),
        get(&in_url(&[("query", OPEN), ("query", GUARDED)])),
        get(&format!("{};query=x", in_url(&[("query", OPEN)]))),
        get(&in_url(&[("query", OPEN)]))
            .body("application/json", json!({"query": GUARDED}).to_string()),
        get("/graphql"),
    ]);
    calls.extend(
        [
            "query A { version } query A { task(id: 1) { id } }",
            "{ ...F } fragment F on Root { version } fragment F on Root { task(id: 1) { id } }",
            "{ task(id: 1, id: 13) { id } }",
            "query ($a: ID = 1, $a: ID = 13) { task(id: $a) { id } }",
            "{ version } type Root { version: String }",
            "{ version #\u{2028} task(id: 1) { id }\n }",
            "{ version #\r task(id: 1) { id }\n }",
            "{ version(a: [\"\"\"x\"\"\"\" ]) task(id: 1) { id } #\"])\n}",
            "{ version(a: [\"\"\" \"]) task(id: 1) { id } #\"\"\"])\n}",
            "{ ...Undefined }",
            "{ version",
            "{ version } }",
        ]
        .map(query),
    );
    for call in calls {
        let (reply, decision) = stack.send(&call);
        assert_eq!(
            (reply.status, &reply.json()["errors"][0]["extensions"]["code"]),
            (400, &json!("BAD_REQUEST")),
            "{call:?}\n{decision}"
        );
    }
}

#[test]
fn only_plain_multipart_is_read() {
    let (stack, _) = start(workspace(""));
    let operations =
        json!({"query": OPEN, "variables": {"file": null, "id": 1}, "operationName": null})
            .to_string();
    let (first, hidden) =
        (("operations", operations.as_str()), json!({"query": GUARDED}).to_string());
    let mapped = |path: &str, file: &str| {
        multipart(&[first, ("map", &json!({"0": [path]}).to_string()), (file, &hidden)])
    };
    let plain = mapped("variables.file", "0; filename=a");
    stack.allow(&upload(plain.clone()));
    for body in [
        mapped("operationName", "0; filename=a"),
        mapped("variables.id", "0; filename=a"),
        mapped("variables.file", "operations"),
        mapped("variables.file", "0; name=operations"),
        mapped("variables.file", "0; filename=\"a; name=operations\""),
        multipart(&[first, ("map", r#"{"query": []}"#), ("query", GUARDED)]),
        multipart(&[
            ("operations\r\nContent-Transfer-Encoding: quoted-printable", &operations),
            ("map", "{}"),
        ]),
        multipart(&[
            ("operations\r\nContent-Type: text/plain; charset=utf-7", &operations),
            ("map", "{}"),
        ]),
        plain.replace(&hidden, &multipart(&[("operations", &hidden)]).replace('\r', "")),
        format!("preamble\r\n{plain}"),
        plain.clone() + &multipart(&[("operations", &hidden)]),
    ] {
        stack.deny(&upload(body), 400, "graphql_invalid");
    }
    stack.deny(
        &post("/graphql").body("multipart/form-data; boundary=b0; boundary=b1", plain),
        400,
        "graphql_invalid",
    );
}

#[test]
fn no_wider_route_reaches_the_endpoint_and_websockets_need_their_own_permission() {
    let workspace = workspace("");
    let wider = ["ANY /**, host: www.test", "REPORT /**", "GET /graphql/schema"]
        .map(|route| format!("  - {{route: {route}, public: true}}\n"));
    workspace.edit("policies/api.yaml", "routes:\n", &format!("routes:\n{}", wider.concat()));
    workspace.configure(|config| config["requests"] = json!({"allow_cors_preflight": true}));
    let (stack, viewer) = start(workspace);
    stack.allow(&get("/elsewhere"));
    stack.allow(&get("/graphql/schema"));
    stack.deny(&query(GUARDED).header("host", "www.test"), 401, "no_credential");
    stack.deny(&post("/graphql/x").header("host", "www.test"), 403, "no_route");
    stack.deny(&post("/GRAPHQL").header("host", "www.test"), 400, "ambiguous_path");
    stack.deny(&call("REPORT", "/graphql"), 403, "no_route");
    let preflight = call("OPTIONS", "/graphql")
        .header("origin", "https://app.test")
        .header("access-control-request-method", "POST")
        .http2();
    stack.allow(&preflight);
    stack.deny(&preflight.untyped_body(GUARDED), 403, "no_route");
    stack.deny(&call("PUT", "/graphql").body("application/graphql", GUARDED), 403, "no_route");
    stack.deny(&post("/graphql/x").body("application/graphql", GUARDED), 403, "no_route");
    stack.deny(&post("/GraphQL").body("application/graphql", GUARDED), 400, "ambiguous_path");

    let watcher = stack.token(json!({"permissions": ["tasks:watch"]}));
    let upgrade = |token: &str| {
        get(&in_url(&[("query", OPEN)]))
            .bearer(token)
            .header("upgrade", "websocket")
            .header("connection", "upgrade")
    };
    stack.deny(&upgrade(&watcher), 403, "upgrade_denied");
    stack.edit("policies/api.yaml", "    types:", "    websocket: 'tasks:watch'\n    types:");
    stack.gate.process.wait_for_log("reloaded the bundle");
    assert_eq!(stack.send(&upgrade(&watcher)).1["outcome"], "allow");
    stack.deny(&upgrade(&viewer), 403, "not_permitted");
}

#[test]
fn a_body_that_envoy_withholds_cuts_or_garbles_is_not_trusted() {
    let unbuffered = Stack::start(workspace(""));
    let claimed_whole = query(OPEN).header("x-envoy-auth-partial-body", "false");
    assert_contains(
        unbuffered.deny(&claimed_whole, 400, "body_not_shown").1["detail"].as_str().unwrap(),
        "with_request_body",
    );

    let partial =
        json!({"with_request_body": {"max_request_bytes": 100, "allow_partial_message": true}});
    let stack = Stack::with_filter(workspace(""), &partial);
    let document = |text: String| post("/graphql").body("application/graphql", text);
    stack.allow(&document(format!("{OPEN:99}")));
    stack.deny(&document(format!("{OPEN:100}{GUARDED}")), 413, "too_large");
    // The client pauses exactly at Envoy's limit, so Envoy calls the body whole.
    stack.deny(&document(format!("{OPEN:100}")).header("content-length", "120"), 413, "too_large");

    let viewer = stack.token(json!({}));
    stack.allow(&query("query ($a: ID! = 1) { task(id: $a) { id } }").bearer(&viewer));
    let garbled = post("/graphql").body("application/graphql", *b"{ task(id: \"1\xff3\") { id } }");
    stack.deny(&garbled.bearer(&viewer), 400, "bad_parameter");
}

#[test]
fn a_hash_stands_only_for_the_document_that_has_it() {
    let (stack, viewer) = start(workspace(""));
    let by_hash = json_call(json!({"extensions": hashed(GUARDED)}));
    let poisoning = json_call(json!({"query": OPEN, "extensions": hashed(GUARDED)}));
    stack.deny(&poisoning, 400, "graphql_invalid");
    let (reply, _) = stack.deny(&by_hash, 200, "persisted_query_not_found");
    let error = json!({"message": "PersistedQueryNotFound", "extensions": {"code": "PERSISTED_QUERY_NOT_FOUND"}});
    assert_eq!(reply.json(), json!({"errors": [error]}));

    stack.allow(
        &json_call(json!({"query": GUARDED, "extensions": hashed(GUARDED)})).bearer(&viewer),
    );
    stack.deny(&by_hash, 401, "no_credential");
    stack.allow(&by_hash.bearer(&viewer));
    stack.allow(&get(&in_url(&[("extensions", &hashed(GUARDED).to_string())])).bearer(&viewer));
}

#[test]
fn a_batch_of_hashes_cannot_cause_much_parsing() {
    let (stack, _) = start(workspace(""));
    let long =
        String::from_iter((0..9).map(|n| format!("query Q{n} {OPEN}"))) + &" ".repeat(50_000);
    stack.allow(&json_call(
        json!({"query": long, "operationName": "Q0", "extensions": hashed(&long)}),
    ));
    let batch = Value::from_iter(
        (1..9).map(|n| json!({"operationName": format!("Q{n}"), "extensions": hashed(&long)})),
    );
    stack.deny(&json_call(batch), 200, "persisted_query_not_found");
}

#[test]
fn a_manifest_names_documents_and_can_be_the_only_ones() {
    let workspace = workspace("persisted: {manifest: manifest.json, only: false}");
    let hash = hashed(GUARDED)["persistedQuery"]["sha256Hash"].take();
    let entries = json!([{"id": hash, "name": "Q", "type": "query", "body": GUARDED}, {"id": "v1", "body": OPEN}]);
    workspace.write(
        "policies/manifest.json",
        json!({"format": "apollo-persisted-query-manifest", "version": 1, "operations": entries})
            .to_string(),
    );
    let (stack, viewer) = start(workspace);
    let unlisted = query("{ __typename }");
    stack.allow(&unlisted);
    stack.deny(&json_call(json!({"id": hash, "query": OPEN})), 400, "graphql_invalid");
    stack.deny(&json_call(json!({"id": "v2", "query": OPEN})), 403, "document_not_listed");

    stack.edit("policies/api.yaml", "only: false", "only: true");
    stack.eventually(&unlisted, 403);
    stack.deny(
        &json_call(json!({"query": "{ __typename }", "extensions": hashed("{ __typename }")})),
        403,
        "document_not_listed",
    );
    stack.allow(&json_call(json!({"doc_id": "v1"})));
    let prefixed = format!("sha256:{}", hash.as_str().unwrap());
    for listed in [
        json!({"extensions": hashed(GUARDED)}),
        json!({"documentId": prefixed}),
        json!({"query": GUARDED}),
    ] {
        stack.deny(&json_call(&listed), 401, "no_credential");
        stack.allow(&json_call(&listed).bearer(&viewer));
    }
}
