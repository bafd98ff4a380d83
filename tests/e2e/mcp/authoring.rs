//! MCP in `validate`, `explain`, `import`, `init`, `replay`, `prove` and `diff`.

use super::*;
use crate::proofs::solve;

#[test]
fn mistakes_in_an_endpoint_are_reported() {
    for (from, to, problem) in [
        ("id: args.id, t", "id: args.task_id, t", "`get_task` has no argument `task_id`"),
        ("id: args.id, t", "id: args.id.value, t", "`get_task` has no argument `value`"),
        ("id: args.id, t", "id: path.id, t", "write args.NAME"),
        ("id: uri.id", "id: uri.task", "the URI has no `{task}`"),
        ("{org}/{id}\": {", "{org}/{id}{#part}\": {", "not a URI template"),
        ("summarize: \"tasks:read\"", "summarize: {}", "either `permission` or `authenticated"),
        ("summarize: \"tasks:read\"", "summarize: tasks:reed", "did you mean `tasks:read`"),
        ("scopes: [tasks]", "scopes: ['a b']", "without spaces"),
        ("scopes: [tasks]", "origins: ['*']", "not an origin"),
        ("scopes: [tasks]", "authorization_servers: [login]", "not an issuer's URL"),
        ("scopes: [tasks]", "tenant: header.x-org", "needs a `session`"),
        (
            "scopes: [tasks]",
            "methods: {tools/call: {authenticated: true}}",
            "judged by what it names",
        ),
        ("schema: tools.json", "schema: other.json", "no file `other.json`"),
        ("refund: {permission", "refnud: {permission", "the saved list has no tool `refnud`"),
    ] {
        let workspace = Workspace::with_example("agents");
        workspace.edit("policies/api.yaml", from, to);
        assert_contains(&workspace.run("validate policies --strict").expect(1).stderr, problem);
    }
    let workspace = Workspace::with_example("agents");
    let validate = |code| workspace.run("validate --strict --config cedargate.yaml").expect(code);
    assert_contains(
        &validate(1).stderr,
        "no provider's tokens can have the audience of `MCP /mcp`",
    );
    workspace.configure_issuer(json!({"mcp_audience": [URL, "https://other.test/mcp"]}));
    assert_contains(&validate(1).stderr, "a client chooses among several audiences");
    workspace.configure_issuer(json!({"mcp_audience": URL}));
    workspace.set_keys("  []");
    assert_contains(&validate(0).stdout, "-> payments:refund  context.amount: args.amount");
    workspace.edit(
        "policies/tools.json",
        "{",
        r#"{"resources": [{"uri": "tasks://all/secrets"}], "#,
    );
    assert_contains(&validate(1).stderr, "`tasks://all/secrets` has no rule, so that of");
}

#[test]
fn explain_takes_a_call() {
    let workspace = Workspace::with_example("agents");
    let explain = |more: &[&str], code| {
        let arguments = "explain --bundle policies --tenant acme --role admin --mcp".split(' ');
        Output::of(workspace.command().args(arguments).args(more)).expect(code)
    };
    let delete = ["tool delete_task", "--arguments", r#"{"org": "acme", "id": "1"}"#];
    assert_contains(&explain(&delete, 0).stdout, "tasks:delete for tool delete_task: allowed");
    assert_contains(
        &explain(&[&delete[..], &["--act", "helper"]].concat(), 1).stdout,
        "agents-never-delete",
    );
    assert_contains(
        &explain(&[r#"tool refund {"amount": 1}"#], 1).stdout,
        "want the scope `payments`",
    );
    assert_contains(&explain(&["method ping"], 0).stdout, "`method ping` needs only a credential");
    assert_contains(&explain(&["get_task"], 2).stderr, "write `tool NAME`");
}

#[test]
fn init_makes_a_proved_bundle_from_a_real_servers_lists() {
    for mut command in [node("mcp-server.js"), python("mcp_server.py", "oauth-validators")] {
        let (server, workspace) = (Process::start(&mut command), Workspace::empty());
        for (file, method) in [
            ("tools", "tools/list"),
            ("templates", "resources/templates/list"),
            ("prompts", "prompts/list"),
        ] {
            let call = rpc(message(method, json!({})))
                .header("accept", "application/json, text/event-stream");
            workspace.write(file, call.send(server.port()).body);
        }
        let imported =
            workspace.run("import mcp tools templates --write-schema tools.json").expect(0);
        let api: Value = serde_yaml::from_str(&imported.stdout).unwrap();
        let rule = |permission: &str| json!({"permission": [permission], "tenant": "args.org", "id": "args.id"});
        assert_eq!(api["mcp"][0]["tools"]["delete_task"], rule("tasks:delete"));
        assert_eq!(api["mcp"][0]["resources"]["tasks://{org}/{id}"]["tenant"], "uri.org");
        assert_contains(&workspace.read("tools.json"), "drop_database");

        workspace.run("init new --from tools --from templates --from prompts").expect(0);
        workspace.run("validate --strict --config new/cedargate.yaml").expect(0);
        workspace.run("test new/policies").expect(0);
        let tests = workspace.read("new/policies/tests/routes.yaml");
        assert_contains(&tests, r#""tool drop_database {}": [401, 403, 403, 200, 200]"#);
        assert_contains(&tests, r#""resource tasks://1001/42": [401, 200, 200, 200, 403]"#);
        solve(&workspace, "prove new/policies --strict").expect(0);
        assert_contains(&workspace.read("new/envoy.yaml"), r#"{prefix: "/mcp"}"#);
    }
    let workspace = Workspace::empty();
    workspace.write("error.json", r#"{"jsonrpc": "2.0", "id": 1, "error": {"code": -32000}}"#);
    assert_contains(&workspace.run("import mcp error.json").expect(2).stderr, "lists no tools");
}

#[test]
fn prove_covers_tools() {
    let workspace = Workspace::with_example("agents");
    let proved = solve(&workspace, "prove policies --strict").expect(0).stdout;
    assert_contains(&proved, "name a tenant: 2 routes and 3 MCP operations");
    workspace.edit(
        "policies/api.yaml",
        "delete\", id: args.id, tenant: args.org",
        "delete\", id: args.id",
    );
    assert_contains(
        &solve(&workspace, "prove policies --strict").expect(1).stdout,
        "MCP /mcp tool delete_task",
    );

    let workspace = Workspace::with_example("agents");
    let api = workspace.read("policies/api.yaml");
    let without_routes = api.lines().filter(|line| !line.contains("route"));
    workspace.write("policies/api.yaml", Vec::from_iter(without_routes).join("\n"));
    workspace.edit(
        "policies/policies.cedar",
        "when { context has act }",
        r#"when { context has act && context.act != "cleaner" }"#,
    );
    workspace.edit(
        "policies/policies.cedar",
        "== resource.tenant }",
        r#"== resource.tenant } unless { action == Action::"tasks:read" }"#,
    );
    let broken = solve(&workspace, "prove policies").expect(1).stdout;
    let found = solve(&workspace, "prove policies --format tests").expect(1).stdout;
    workspace.write("policies/tests/found.yaml", found);
    for part in [r#"act "cleaner""#, r#""name":"delete_task""#, r#""name":"get_task""#] {
        assert_contains(&broken, part);
    }
    std::fs::remove_file(workspace.path("policies/tests/agents.yaml")).unwrap();
    assert_contains(&workspace.run("test policies").expect(1).stdout, "expected a denial, got 200");
}

#[test]
fn diff_covers_tools() {
    let template = "'file:///{+path}': {permission: 'files:read', id: uri.path}";
    for (from, to, is_wider, words) in [
        ("      clock: {authenticated: true}\n", "", false, "tool clock is now denied"),
        (
            "      clock:",
            "      purge: 'tasks:delete'\n      clock:",
            true,
            "tool purge was denied",
        ),
        ("'tasks:delete', id", "'tasks:read', id", true, "tool delete_task now needs tasks:read"),
        (
            "'tasks:delete', id",
            "['tasks:delete', 'tasks:list'], id",
            false,
            "tasks:delete and tasks:list",
        ),
        (", tenant: args.org}", "}", true, "no longer reads its tenant"),
        ("args.amount", "args.total", true, "context.amount from args.total"),
        ("{authenticated: true}", "'tasks:list'", true, "another message names"),
        ("      'tasks://acme/all': 'tasks:delete'\n", "", true, "another template may decide"),
        (template, "", false, "is now denied"),
        ("    tools:", "    origins: [https://a.test]\n    tools:", true, "another site"),
        ("    tools:", "    audience: tasks-api\n    tools:", true, "another audience"),
        (
            "    tools:",
            "    methods: {tasks/get: 'tasks:read'}\n    tools:",
            true,
            "method tasks/get was denied",
        ),
        (
            "    tools:",
            "    methods: {notifications/reset: {authenticated: true}}\n    tools:",
            true,
            "as a request",
        ),
        ("    tools:", "    limits: {batch: 1}\n    tools:", false, "lower limit"),
    ] {
        let workspace = workspace("");
        workspace.copy_from(&workspace.path("policies"), "new");
        workspace.edit("new/api.yaml", from, to);
        let diff = solve(&workspace, "diff policies new --fail-on wider").expect(is_wider.into());
        assert_contains(&diff.stdout, words);
    }
}

#[test]
fn replay_decides_logged_calls_again() {
    let workspace = workspace("");
    workspace.configure(|config| config["decision_log"] = json!({"personal_data": true}));
    let (stack, viewer) = start(workspace);
    let agent = token(&stack, json!({"roles": ["admin"], "act": {"sub": "helper"}}));
    for (body, token) in [
        (get_task("acme", "1"), &viewer),
        (read("tasks://acme/13"), &viewer),
        (message("tools/list", json!({})), &viewer),
        (tool_call("refund", json!({"amount": 50})), &agent),
    ] {
        stack.send_via(false, &rpc(body).bearer(token));
    }
    stack.write("sent.log", stack.gate.process.stdout());
    let replay = |file: &str, from: &str, to: &str| {
        stack.copy_from(&stack.path("policies"), "new");
        stack.edit(&format!("new/{file}"), from, to);
        let counts = stack.run("replay new sent.log --json").json()["counts"].clone();
        [&counts["unchanged"], &counts["changed"]].map(|count| count.as_u64().unwrap())
    };
    assert_eq!(replay("main.cedar", "100", "50"), [4, 0]);
    assert_eq!(replay("main.cedar", "100", "49"), [3, 1]);
    assert_eq!(
        replay("main.cedar", "context has amount && context.amount > 100", "context has act"),
        [3, 1]
    );
    assert_eq!(
        replay("api.yaml", "    tools:", "    methods: {tools/list: 'tasks:delete'}\n    tools:"),
        [3, 1]
    );
    // These two cannot be decided from the log.
    assert_eq!(replay("api.yaml", "get_task:", "show_task:"), [3, 0]);
    assert_eq!(
        replay("api.yaml", "'payments:refund',", "'payments:refund', tenant: args.org,"),
        [3, 0]
    );
}
