//! Audiences, metadata, challenges, origins, and agents that act for a person.

use super::*;

const METADATA: &str = "/.well-known/oauth-protected-resource/mcp";

fn challenge(reply: &Reply) -> Option<String> {
    let named = format!(r#", resource_metadata="https://api.test{METADATA}""#);
    let value = reply.header("www-authenticate")?.strip_prefix(r#"Bearer realm="api""#).unwrap();
    Some(value.strip_suffix(&named).expect(value).to_owned())
}

#[test]
fn a_401_leads_to_the_metadata() {
    let workspace = workspace("scopes: [tasks, profile]");
    workspace.configure(|config| config["listen"]["http"] = "127.0.0.1:0".into());
    let (stack, _) = start(workspace);
    for call in [rpc(get_task("acme", "1")), post("/mcp"), get("/mcp")] {
        let (reply, _) = stack.deny(&call, 401, "no_credential");
        assert_eq!(challenge(&reply).unwrap(), r#", scope="tasks profile""#);
    }
    let expired = get("/mcp").bearer(&token(&stack, json!({"exp": now() - 100})));
    let (reply, _) = stack.deny(&expired, 401, "token_expired");
    assert_eq!(challenge(&reply).unwrap(), r#", error="invalid_token", scope="tasks profile""#);

    let expected = json!({
        "resource": URL, "authorization_servers": [ISSUER],
        "scopes_supported": ["tasks", "profile"], "bearer_methods_supported": ["header"],
    });
    let (reply, _) = stack.deny(&get(METADATA), 200, "resource_metadata");
    assert_eq!(
        (reply.json(), reply.header("access-control-allow-origin")),
        (expected.clone(), Some("*"))
    );
    let http = stack.gate.port_of("http");
    assert_eq!(get(METADATA).send(http).json(), expected);
    assert_eq!(get(&format!("{METADATA}2")).send(http).status, 404);
    // There a 200 would be an allow.
    assert_eq!(get(&format!("/ext-authz{METADATA}")).send(http).status, 404);
    assert_eq!(stack.send(&get(&format!("{METADATA}2"))).1["reason"], "public");

    stack.configure(|config| config["mode"] = "audit_all".into());
    stack.eventually(&get("/mcp"), 200);
    assert_eq!(stack.send(&get(METADATA)).0.json(), expected);
}

#[test]
fn a_token_is_good_only_where_it_was_issued_for() {
    let workspace = workspace("\n  - {path: /other}\n  - {path: /entra, audience: 8f3c-app}");
    let audiences = [URL, "https://api.test/other/", "https://elsewhere.test/mcp", "8f3c-app"];
    workspace.configure_issuer(json!({"mcp_audience": audiences}));
    workspace.write(
        "policies/own.cedar",
        r#"permit (principal, action == Action::"cedargate.usage:read", resource);"#,
    );
    let (stack, _) = start(workspace);
    let paths = ["/mcp", "/other", "/entra", "/tasks"];
    for (audience, good) in [
        (json!(URL), &["/mcp"][..]),
        (json!(audiences[1]), &["/other"]),
        (json!(audiences[2]), &[]),
        (json!("8f3c-app"), &["/entra"]),
        (json!(AUDIENCE), &["/tasks"]),
        (json!([AUDIENCE, URL]), &["/mcp", "/tasks"]),
        (json!([URL, "https://api.test/other"]), &["/mcp"]),
    ] {
        let token = token(&stack, json!({"aud": audience}));
        for path in paths {
            match good.contains(&path) {
                true => drop(stack.allow(&get(path).bearer(&token))),
                false => drop(stack.deny(&get(path).bearer(&token), 401, "wrong_audience")),
            }
        }
        let own_api = get("/usage").bearer(&token).send(stack.gate.admin).status;
        assert_eq!(own_api, if good.contains(&"/tasks") { 200 } else { 401 });
    }
    // The client chooses the host, so an audience that the configuration does not list never counts.
    let foreign = token(&stack, json!({"aud": [AUDIENCE, "https://evil.test/mcp"]}));
    stack.deny(&get("/mcp").header("host", "evil.test").bearer(&foreign), 401, "wrong_audience");
    stack.allow(&get("/mcp/").header("host", "API.test:443").bearer(&token(&stack, json!({}))));

    stack.configure(|config| config["mode"] = "audit".into());
    stack.eventually(&rpc(get_task("acme", "13")).bearer(&token(&stack, json!({}))), 200);
    stack.deny(&rpc(tool_call("unmapped", json!({}))).bearer(&foreign), 401, "wrong_audience");
    stack.deny(
        &get("/mcp").bearer(&token(&stack, json!({}))).header("origin", "null"),
        403,
        "cross_origin",
    );
}

#[test]
fn a_server_can_ask_authzen_with_its_callers_token() {
    let workspace = workspace("");
    workspace.configure(|config| config["listen"]["http"] = "127.0.0.1:0".into());
    let (stack, viewer) = start(workspace);
    let ask = |action: &str| {
        let question = json!({
            "subject": {"type": "user", "id": "alice"}, "action": {"name": action},
            "resource": {"type": "tasks", "id": "1"},
        });
        let call = post("/access/v1/evaluation").body("application/json", question.to_string());
        call.bearer(&viewer).send(stack.gate.port_of("http")).json()["decision"].clone()
    };
    assert_eq!(["read", "delete"].map(ask), [true, false]);

    // A route would refuse this token, so a question about one gets `false`.
    let about_route = json!({
        "subject": {"type": "user", "id": "alice"}, "action": {"name": "GET"},
        "resource": {"type": "route", "id": "/tasks"},
    });
    let call = post("/access/v1/evaluation").body("application/json", about_route.to_string());
    let ask = |token: String| call.clone().bearer(&token).send(stack.gate.port_of("http")).json();
    let answers = [stack.token(json!({"roles": ["viewer"]})), viewer].map(ask);
    assert_eq!(answers, [true, false].map(|decision| json!({"decision": decision})));
}

#[test]
fn a_page_must_be_on_a_listed_site() {
    let (stack, viewer) =
        start(workspace("origins: ['https://App.test:443/', 'vscode-file://vscode-app']"));
    for origin in ["https://app.test", "vscode-file://vscode-app"] {
        stack.allow(&rpc(get_task("acme", "1")).bearer(&viewer).header("origin", origin));
    }
    for origin in ["http://app.test", "https://app.test.evil.test", "http://api.test", "null"] {
        for call in
            [get("/mcp"), get("/mcp").bearer(&viewer), rpc(get_task("acme", "1")).bearer(&viewer)]
        {
            stack.deny(&call.header("origin", origin), 403, "cross_origin");
        }
    }
}

#[test]
fn a_challenge_names_the_narrowest_scopes_and_comes_only_where_they_would_help() {
    let workspace = workspace("");
    let policies = r#"
forbid (principal, action, resource) unless { principal.scopes.containsAny(["everything", "api"]) };
forbid (principal, action in [Action::"payments:refund", Action::"tasks:list"], resource)
unless { principal.scopes.containsAny(["everything", "payments"]) };
forbid (principal, action == Action::"tasks:delete", resource) when { principal.scopes.contains("readonly") };
forbid (principal, action == Action::"tasks:delete", resource)
unless { principal.scopes.containsAll(["write", "danger"]) };
"#;
    workspace.write("policies/scopes.cedar", policies);
    let (stack, _) = start(workspace);
    let ask = |body: &Value, role: &str, scope: &str| {
        let call = rpc(body).bearer(&token(&stack, json!({"roles": [role], "scope": scope})));
        let (reply, line) = stack.send(&call);
        assert_eq!(line["reason"] == "insufficient_scope", challenge(&reply).is_some());
        let start = r#", error="insufficient_scope", scope="#;
        (
            reply.status,
            challenge(&reply).map(|text| text.strip_prefix(start).unwrap().replace('"', "")),
        )
    };
    let (refund, delete) =
        (tool_call("refund", json!({"amount": 5})), tool_call("delete_task", json!({"id": 1})));
    let wanted = |scope: &str| (403, Some(scope.to_owned()));
    assert_eq!(ask(&refund, "admin", "api offline_access"), wanted("api payments"));
    assert_eq!(ask(&refund, "admin", "api payments"), (200, None));
    assert_eq!(ask(&refund, "admin", "everything"), (200, None));
    assert_eq!(ask(&delete, "admin", "api"), wanted("api write danger"));
    assert_eq!(
        ask(&json!([refund, delete]), "admin", "api write"),
        wanted("api write payments danger")
    );
    assert_eq!(ask(&delete, "admin", "api readonly"), (403, None));
    assert_eq!(ask(&refund, "viewer", "api"), (403, None));
    assert_eq!(ask(&tool_call("refund", json!({"amount": 500})), "admin", "api"), (403, None));
    assert_eq!(ask(&get_task("globex", "1"), "admin", ""), (403, None));
    // A key can get no scope, and other routes answer as they always have.
    stack.deny(&rpc(get_task("acme", "1")).api_key("apk_ci7_secret"), 403, "forbidden_by_policy");
    stack.deny(
        &get("/tasks").bearer(&stack.token(json!({"scope": "api"}))),
        403,
        "forbidden_by_policy",
    );
}

#[test]
fn where_scopes_are_permissions_the_challenge_names_the_permission() {
    let workspace = workspace("");
    workspace.configure_issuer(json!({
        "claims": {"permissions": "scope"}, "permission_format": "action:resource", "allowed_permissions": ["tasks:*"],
    }));
    let (stack, _) = start(workspace);
    let by = |body: Value, scope: &str| rpc(body).bearer(&token(&stack, json!({"scope": scope})));
    let (reply, _) =
        stack.deny(&by(get_task("acme", "1"), "list:tasks"), 403, "insufficient_scope");
    assert_contains(&challenge(&reply).unwrap(), r#"scope="list:tasks read:tasks""#);
    stack.allow(&by(get_task("acme", "1"), "list:tasks read:tasks"));
    stack.deny(&by(tool_call("refund", json!({"amount": 1})), "list:tasks"), 403, "not_permitted");
}

const AGENTS: &str = r#"
@id("agents-only-read")
forbid (principal, action, resource) when { context has act || (context has azp && context.azp == "assistant") }
unless { action == Action::"tasks:read" };
permit (principal, action == Action::"payments:refund", resource) when { context has azp && context.azp == "billing" };
"#;

#[test]
fn policies_see_the_client_and_the_acting_party() {
    let workspace = workspace("");
    workspace.write("policies/agents.cedar", AGENTS);
    let partner = json!({"name": "partner", "issuer": "https://partner.test", "audience": URL, "jwks_file": "keys/jwks.json"});
    workspace.configure(|config| config["jwt"].as_array_mut().unwrap().push(partner));
    let (stack, _) = start(workspace);
    let admin = |claims: Value| {
        token(&stack, changed(json!({"roles": ["admin"], "aud": [URL, AUDIENCE]}), claims))
    };
    let delete = rpc(tool_call("delete_task", json!({"id": 1})));
    stack.allow(&delete.clone().bearer(&admin(json!({"azp": "web", "client_id": "assistant"}))));
    for (claims, azp, act) in [
        (json!({"azp": "assistant"}), json!("assistant"), Value::Null),
        (json!({"client_id": "assistant"}), json!("assistant"), Value::Null),
        (json!({"cid": "assistant"}), json!("assistant"), Value::Null),
        (json!({"appid": "assistant"}), json!("assistant"), Value::Null),
        (
            json!({"act": {"sub": "helper", "act": {"sub": "earlier"}}}),
            Value::Null,
            json!("helper"),
        ),
        (json!({"act": {"client_id": "helper"}}), Value::Null, json!("helper")),
        (json!({"act": [{"sub": "helper"}]}), Value::Null, json!("")),
    ] {
        let agent = admin(claims);
        stack.allow(&rpc(get_task("acme", "1")).bearer(&agent));
        stack.deny(&get("/tasks").bearer(&agent), 403, "forbidden_by_policy");
        let (_, line) = stack.deny(&delete.clone().bearer(&agent), 403, "forbidden_by_policy");
        assert_eq!((&line["azp"], &line["act"]), (&azp, &act));
    }
    let refund = |claims: Value| {
        rpc(tool_call("refund", json!({"amount": 1}))).bearer(&token(&stack, claims))
    };
    stack.allow(&refund(json!({"azp": "billing"})));
    let (_, line) = stack.deny(
        &refund(json!({"azp": "billing", "iss": "https://partner.test"})),
        403,
        "not_permitted",
    );
    assert_eq!(line["azp"], "partner::billing");
}

#[test]
fn a_bundle_that_declares_the_same_field_keeps_its_own() {
    let api = "resources: {tasks: {actions: [list]}}\ncontext: {act: Long}\nroutes:\n  \
        - {route: GET /tasks, permission: 'tasks:list', context: {act: {from: query.act, optional: true}}}";
    let policy =
        "permit (principal, action, resource) unless { context has act && context.act > 2 };";
    let stack = Stack::start(Workspace::with_bundle(api, policy));
    let agent = stack.token(json!({"act": {"sub": "helper"}}));
    stack.allow(&get("/tasks").bearer(&agent));
    stack.deny(&get("/tasks?act=3").bearer(&agent), 403, "not_permitted");
}
