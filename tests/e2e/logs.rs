use crate::support::*;

#[test]
fn a_decision_is_one_line_that_explains_itself() {
    let stack = Stack::start(Workspace::example());
    let (_, mut line) = stack.send(&get("/orgs/globex/tasks/42").bearer(&stack.token(json!({}))));
    let fields = line.as_object_mut().unwrap();
    fields.remove("time").unwrap().as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert!(
        fields.remove("duration_us").unwrap().is_u64() && fields.remove("request_id").is_some()
    );
    let revision = stack.run("validate policies --json").json()["revision"].take();
    assert_eq!(
        line,
        json!({
            "version": 1, "outcome": "deny", "status": 403,
            "reason": "forbidden_by_policy", "detail": "a forbid policy applies",
            "method": "GET", "host": "api.test", "path": "/orgs/globex/tasks/42", "client_address": "127.0.0.1",
            "route": "GET /orgs/{org}/tasks/{id}",
            "auth_method": "jwt", "subject": "alice", "issuer": ISSUER, "caller_tenant": "acme", "tenant": "globex",
            "tenant_named": true, "roles": ["viewer"],
            "accesses": [{"permission": "tasks:read", "id": "42"}],
            "policies": ["tenant-isolation"], "revision": revision,
        })
    );
    assert_eq!(stack.gate.decisions().len(), 2);
}

#[test]
fn no_credential_or_query_reaches_a_log() {
    let workspace = Workspace::example();
    workspace.set_keys(&key_entry("k", "HUSH", "tenant: acme, roles: [viewer]"));
    let gate = Gate::start_with(workspace.command().env("CEDARGATE_LOG", "trace"));
    let stack = Stack {
        envoy: Envoy::in_front_of(&gate.grpc, *application::PORT, &json!({})),
        gate,
        workspace,
    };
    let tokens =
        [stack.token(json!({})), stack.token(json!({"exp": 1})), "HUSH.HUSH.HUSH".to_owned()];
    for token in &tokens {
        stack.send(&get("/tasks?access_token=HUSH").bearer(token).header("cookie", "a=HUSH"));
    }
    for key in ["apk_k_HUSH", "apk_k_HUSH2", "apk_HUSH_x", "HUSH"] {
        stack.send(&get("/tasks").api_key(key));
    }
    stack.send(&get("/tasks;jsessionid=HUSH"));
    stack.send(&get("/tasks").header("host", "user:HUSH@api.test"));
    let logs = stack.gate.process.stdout() + &stack.gate.process.stderr();
    assert!(
        !logs.contains("HUSH")
            && tokens.iter().flat_map(|token| token.split('.')).all(|part| !logs.contains(part))
    );
}

#[test]
fn envoy_gets_the_reason_and_subject_as_metadata() {
    let stack = Stack::start(Workspace::example());
    let token = stack.token(json!({}));
    stack.allow(&get("/tasks").bearer(&token));
    stack.deny(&post("/tasks").bearer(&token), 403, "not_permitted");
    let log = wait_for("Envoy's access log", || {
        Some(stack.envoy.process.stdout()).filter(|log| log.lines().count() == 4)
    });
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let field = |name: &str| {
        Vec::from_iter(lines.iter().map(|line| line["metadata"][name].as_str().unwrap()))
    };
    assert_eq!(field("reason"), ["permitted", "permitted", "not_permitted", "not_permitted"]);
    assert_eq!(field("subject"), ["alice"; 4]);
}
