//! What a body asks for, and the bodies and headers that servers could read in two ways.

use base64::prelude::*;

use super::*;

#[test]
fn a_tool_is_judged_by_its_name_and_arguments() {
    let (stack, viewer) = start(workspace(""));
    let admin = token(&stack, json!({"roles": ["admin"]}));
    let (reply, line) = stack.send(&rpc(get_task("acme", "1")).bearer(&viewer));
    assert_eq!(reply.upstream("x-tenant-id"), ["acme"]);
    assert_eq!(
        (&line["route"], &line["operations"]),
        (&json!("MCP /mcp"), &json!(["tool get_task"]))
    );
    assert_eq!(
        line["accesses"],
        json!([{"permission": "tasks:read", "id": "1", "field": "tool get_task"}])
    );
    for (org, id) in [("globex", json!("1")), ("acme", json!(13)), ("acme", json!(["1", "13"]))] {
        let call = tool_call("get_task", json!({"org": org, "id": id}));
        stack.deny(&rpc(call).bearer(&viewer), 403, "forbidden_by_policy");
    }
    let refund = |amount: Value| rpc(tool_call("refund", json!({"amount": amount})));
    stack.allow(&refund(json!(100)).bearer(&admin));
    stack.deny(&refund(json!(100)).bearer(&viewer), 403, "not_permitted");
    stack.deny(&refund(json!("101")).bearer(&admin), 403, "forbidden_by_policy");
    stack.allow(&rpc(message("tools/call", json!({"name": "clock"}))).bearer(&viewer));
    stack.allow(&rpc(get_task("acme", "1")).api_key("apk_ci7_secret"));

    // A call without an id is still run by some servers.
    let unanswered = changed(get_task("acme", "13"), json!({"id": null}));
    stack.deny(&rpc(unanswered).bearer(&viewer), 403, "forbidden_by_policy");
    for unmapped in [
        tool_call("Get_Task", json!({})),
        tool_call("get_task ", json!({})),
        message("prompts/get", json!({"name": "get_task"})),
        message("Tools/Call", json!({"name": "get_task"})),
        message("tasks/result", json!({"taskId": "1"})),
        message("notifications/cancelled", json!({})),
        json!({"jsonrpc": "2.0", "method": "notifications/../tools/call"}),
    ] {
        stack.deny(&rpc(&unmapped).bearer(&admin), 403, "unmapped_operation");
        stack.deny(&rpc(&unmapped), 401, "no_credential");
    }
}

#[test]
fn a_denial_is_a_json_rpc_error_that_a_model_can_act_on() {
    let (stack, viewer) = start(workspace(""));
    let answer = |body: Value| stack.send(&rpc(body).bearer(&viewer)).0.json();
    let text =
        "Not permitted: tool get_task. Nothing was run, and the same request will be denied again.";
    let error = json!({"code": 403, "message": text, "data": {"code": "forbidden"}});
    assert_eq!(answer(get_task("acme", "13")), json!({"jsonrpc": "2.0", "id": 7, "error": error}));
    let batch = json!([changed(get_task("acme", "1"), json!({"id": "a"})), get_task("acme", "13")]);
    let each = |id: Value| json!({"jsonrpc": "2.0", "id": id, "error": error});
    assert_eq!(answer(batch), json!([each("a".into()), each(7.into())]));
    let incomplete = answer(tool_call("get_task", json!({"id": "1"})));
    assert_eq!(incomplete["error"]["code"], -32602);
    assert_contains(incomplete["error"]["message"].as_str().unwrap(), "args.org is missing");
}

#[test]
fn a_denied_call_can_have_the_status_200_and_still_never_reaches_the_server() {
    let workspace = workspace("deny_with_200: true");
    workspace.configure(|config| config["listen"]["http"] = "127.0.0.1:0".into());
    let (stack, viewer) = start(workspace);
    let denied = get_task("acme", "13");
    let (reply, line) = stack.deny(&rpc(&denied).bearer(&viewer), 200, "forbidden_by_policy");
    assert_eq!((&reply.json()["error"]["code"], &line["status"]), (&json!(403), &json!(403)));
    stack.deny(&rpc(&denied), 401, "no_credential");
    let unanswered = changed(denied.clone(), json!({"id": null}));
    stack.deny(&rpc(unanswered).bearer(&viewer), 403, "forbidden_by_policy");
    // In Envoy's HTTP mode a 200 is an allow.
    let over_http = |body: Value| {
        let call = post("/ext-authz/mcp").body("application/json", body.to_string());
        call.bearer(&viewer).send(stack.gate.port_of("http")).status
    };
    assert_eq!([denied, get_task("acme", "1")].map(over_http), [403, 200]);
}

fn session_calls() -> Vec<Call> {
    let methods = "initialize server/discover ping logging/setLevel tools/list prompts/list \
        resources/list resources/templates/list";
    let mut calls = Vec::from_iter(methods.split(' ').map(|name| rpc(message(name, json!({})))));
    calls.extend([
        rpc(json!({"jsonrpc": "2.0", "method": "notifications/initialized"})),
        rpc(json!({"jsonrpc": "2.0", "id": 1, "result": {"roots": []}})),
        rpc(json!({"jsonrpc": "2.0", "id": 1, "error": {"code": -1, "message": "no"}})),
        rpc(message("subscriptions/listen", json!({"notifications": {"toolsListChanged": true}}))),
        get("/mcp").header("content-type", "application/json"),
        call("DELETE", "/mcp"),
    ]);
    calls
}

#[test]
fn a_session_needs_a_credential_or_the_permission_that_is_named() {
    let (stack, viewer) = start(workspace(""));
    for call in session_calls() {
        stack.deny(&call, 401, "no_credential");
        stack.allow(&call.bearer(&viewer));
    }
    let more = "session: 'tasks:delete'\n    methods:\n      ping: {authenticated: true}\n      \
        tasks/get: {permission: 'tasks:read', id: params.taskId}";
    let (stack, viewer) = start(workspace(more));
    let admin = token(&stack, json!({"roles": ["admin"]}));
    for (position, call) in session_calls().into_iter().enumerate() {
        stack.allow(&call.clone().bearer(&admin));
        assert_eq!(
            stack.send(&call.bearer(&viewer)).0.status,
            if position == 2 { 200 } else { 403 }
        );
    }
    let task = |id: &str| rpc(message("tasks/get", json!({"taskId": id}))).bearer(&viewer);
    stack.allow(&task("1").header("mcp-name", "1"));
    stack.deny(&task("13"), 403, "forbidden_by_policy");
}

#[test]
fn a_tenant_in_the_url_holds_for_every_message() {
    let workspace =
        workspace("session: 'tasks:list'\n    tenant: path.org\n    audience: tasks-api");
    workspace.edit("policies/api.yaml", "path: /mcp", "path: '/{org}/mcp'");
    workspace.edit("policies/api.yaml", "{authenticated: true}", "'tasks:list'");
    let stack = Stack::with_filter(workspace, &buffering());
    let at = |org: &str, body: Value| {
        let call = post(&format!("/{org}/mcp")).body("application/json", body.to_string());
        call.bearer(&stack.token(json!({})))
    };
    stack.allow(&at("acme", message("tools/list", json!({}))));
    stack.deny(&at("globex", message("tools/list", json!({}))), 403, "forbidden_by_policy");
    stack.deny(&at("globex", get_task("acme", "1")), 400, "mcp_invalid");
    let metadata = get("/.well-known/oauth-protected-resource/acme/mcp");
    assert_eq!(stack.send(&metadata).0.json()["resource"], "http://api.test/acme/mcp");
}

#[test]
fn each_item_of_a_batch_is_judged_and_all_act_in_one_tenant() {
    let workspace = workspace("limits: {batch: 3, accesses: 4, bytes: 2000}");
    workspace.configure_issuer(json!({"claims": {"memberships": "orgs"}}));
    let (stack, _) = start(workspace);
    let viewer = token(&stack, json!({"orgs": {"globex": ["viewer"]}}));
    let batch = |items: Value| rpc(items).bearer(&viewer);
    let (ping, clock) = (message("ping", json!({})), tool_call("clock", json!({})));
    let (_, line) = stack.send(&batch(json!([ping, get_task("acme", "1"), clock])));
    assert_eq!(line["operations"], json!(["method ping", "tool get_task", "tool clock"]));
    assert_eq!(line["status"], 200);
    stack.deny(&batch(json!([ping, get_task("acme", "13")])), 403, "forbidden_by_policy");
    stack.deny(&batch(json!([get_task("acme", "1"), get_task("globex", "1")])), 400, "mcp_invalid");
    stack.allow(&batch(json!([ping, get_task("globex", "1")])));
    for items in [
        json!([clock, ping, get_task("globex", "1")]),
        json!([get_task("globex", "1"), ping, clock]),
    ] {
        stack.deny(&batch(items), 403, "field_outside_tenant");
    }
    for too_much in [
        json!([ping, ping, ping, ping]),
        tool_call("get_task", json!({"org": "acme", "id": [1, 2, 3, 4, 5]})),
        message(
            "subscriptions/listen",
            json!({"notifications": {"resourceSubscriptions": vec!["tasks://acme/1"; 5]}}),
        ),
        tool_call("clock", json!({"note": "x".repeat(2000)})),
    ] {
        stack.deny(&batch(too_much), 413, "mcp_limit");
    }
}

#[test]
fn a_request_with_two_readings_is_refused() {
    let (stack, viewer) = start(workspace(""));
    let good = get_task("acme", "1").to_string();
    stack.allow(&post("/mcp").body("application/json; charset=UTF-8", &*good).bearer(&viewer));
    for (from, to, reason) in [
        (r#""name":"#, r#""name":"refund","name":"#, "mcp_invalid"),
        (r#""name":"#, r#""Name":"refund","name":"#, "mcp_invalid"),
        (r#""name":"#, r#""n\u0061me":"refund","name":"#, "mcp_invalid"),
        (r#""arguments":"#, r#""argumentſ":{},"arguments":"#, "mcp_invalid"),
        (r#""method":"#, r#""Method":"ping","method":"#, "mcp_invalid"),
        (r#""method":"#, r#""result":{},"method":"#, "mcp_invalid"),
        (r#""get_task""#, r#"["get_task"]"#, "mcp_invalid"),
        (r#""2.0""#, r#""1.0""#, "mcp_invalid"),
        (r#""org":"#, r#""__proto__":{},"org":"#, "mcp_invalid"),
        (r#""org":"#, r#""ORG":"globex","org":"#, "bad_parameter"),
        (r#""id":"1""#, r#""id":"[\"13\"]""#, "bad_parameter"),
        (r#""id":"1""#, r#""id":" null""#, "bad_parameter"),
        (r#""id":"1""#, r#""id":13.0"#, "bad_parameter"),
        (r#""id":"1""#, r#""id":[]"#, "bad_parameter"),
    ] {
        assert_contains(&good, from);
        stack.deny(&rpc(good.replace(from, to)).bearer(&viewer), 400, reason);
    }
    let by_position = message("tools/call", json!(["get_task", {}]));
    for call in [
        rpc(by_position),
        rpc(format!("{good}{good}")),
        rpc(format!("[[{good}]]")),
        rpc("[]"),
        rpc(&good).header("content-encoding", "gzip"),
        post("/mcp").body("text/plain", &*good),
        post("/mcp").body("application/json; charset=utf-16", &*good),
        post("/mcp?params[name]=refund").body("application/json", &*good),
        get("/mcp?method=tools/call"),
        get("/mcp").body("application/json", &*good),
        call("DELETE", "/mcp").body("application/json", &*good),
    ] {
        stack.deny(&call.bearer(&viewer), 400, "mcp_invalid");
    }
    let upgrade = get("/mcp").header("connection", "upgrade").header("upgrade", "websocket");
    stack.deny(&upgrade.bearer(&viewer), 403, "upgrade_denied");
    // The public route for all paths takes none of these.
    for (method, path) in [("PUT", "/mcp"), ("POST", "/mcp/x")] {
        assert_eq!(
            stack
                .send(&call(method, path).body("application/json", &*good).bearer(&viewer))
                .0
                .status,
            403
        );
    }
    assert_eq!(stack.send(&post("/MCP").body("application/json", &*good)).0.status, 400);
}

#[test]
fn a_body_that_envoy_does_not_send_is_never_guessed_from_headers() {
    let stack = Stack::with_sidecar(workspace(""), &json!({}));
    let call = rpc(get_task("acme", "1"))
        .header("mcp-method", "tools/call")
        .header("mcp-name", "get_task");
    stack.deny(&call.bearer(&token(&stack, json!({}))), 400, "body_not_shown");
}

#[test]
fn headers_that_mirror_the_body_must_agree_with_it() {
    let workspace = workspace("schema: tools.json");
    let input = json!({"properties": {"org": {"x-mcp-header": "Tenant"}, "id": {}}, "required": ["org", "id"]});
    workspace.write(
        "policies/tools.json",
        json!([{"name": "get_task", "inputSchema": input}]).to_string(),
    );
    let (stack, viewer) = start(workspace);
    let encoded = |text: &str| format!("=?base64?{}?=", BASE64_STANDARD.encode(text));
    let with = |body: &Value, headers: &[(&str, &str)]| {
        headers
            .iter()
            .fold(rpc(body).bearer(&viewer), |call, (name, value)| call.header(name, value))
    };
    let mut task = get_task("acme", "1");
    task["params"]["_meta"] = json!({"io.modelcontextprotocol/protocolVersion": "2026-07-28"});
    let clock = tool_call("clock", json!({"time_zone": "Zürich", "days": 2, "Long": true}));
    stack.allow(&with(
        &task,
        &[
            ("mcp-protocol-version", "2026-07-28"),
            ("mcp-method", "tools/call"),
            ("mcp-name", &encoded("get_task")),
            ("mcp-param-tenant", "acme"),
            ("mcp-param-unknown", "anything"),
        ],
    ));
    stack.allow(&with(
        &clock,
        &[
            ("mcp-param-time-zone", &encoded("Zürich")),
            ("mcp-param-days", "2"),
            ("mcp-param-long", "true"),
        ],
    ));
    stack.allow(&with(&read("file:///a,b"), &[("mcp-name", "file:///a,b")]));
    let batch = json!([task, clock]);
    for (body, headers) in [
        (&task, &[("mcp-name", "refund")][..]),
        (&task, &[("mcp-name", &encoded("refund"))]),
        (&task, &[("mcp-name", "=?base64?Z2V0X3Rhc2s?=")]),
        (&task, &[("mcp-name", "get_task"), ("mcp-name", "refund")]),
        (&task, &[("mcp_name", "refund")]),
        (&task, &[("mcp-method", "tools/list")]),
        (&task, &[("mcp-protocol-version", "2025-11-25")]),
        (&task, &[("mcp-param-tenant", "globex")]),
        (&task, &[("mcp_param_tenant", "globex")]),
        (&clock, &[("mcp-param-days", "3")]),
        (&batch, &[("mcp-name", "get_task")]),
        (&message("tools/list", json!({})), &[("mcp-name", "refund")]),
    ] {
        let (reply, _) = stack.deny(&with(body, headers), 400, "mcp_header_mismatch");
        assert_contains(&reply.body, "-32020");
    }
    stack.deny(
        &get("/mcp").bearer(&viewer).header("mcp-method", "tools/call"),
        400,
        "mcp_header_mismatch",
    );
}

#[test]
fn the_log_and_usage_name_the_tool_and_keep_its_arguments_private() {
    let workspace = workspace("");
    workspace.write("policies/own.cedar", r#"permit (principal in Role::"admin", action == Action::"cedargate.usage:read", resource);"#);
    let (stack, _) = start(workspace);
    let admin = token(&stack, json!({"roles": ["admin"]}));
    let (_, line) =
        stack.send(&rpc(tool_call("refund", json!({"amount": 77, "card": "4242"}))).bearer(&admin));
    assert_eq!(
        (&line["withheld"], &line["accesses"][0]["values"]),
        (&json!(["args.amount"]), &Value::Null)
    );
    let (_, line) = stack.send(&rpc(read("vault://bob:hunter2@x?token=hunter2")).bearer(&admin));
    assert_eq!(line["field"], "resource vault:***@x");
    let usage =
        get("/usage").bearer(&stack.token(json!({"roles": ["admin"]}))).send(stack.gate.admin);
    assert_contains(&usage.body, r#""MCP /mcp tool refund""#);
    stack.write("sent.log", stack.gate.process.stdout());
    assert!(!stack.read("sent.log").contains("hunter2"));
}
