use super::*;

#[test]
fn the_console_works_in_chromium() {
    let (workspace, realms) = (Workspace::example(), Realms::start());
    workspace.configure(|config| config["tenant_providers"] = json!({"hosts": realms.host}));
    let realm = realms.add(&workspace, "staff");
    let tools = "mcp: [{path: /mcp, audience: tasks-api, tools: {make_task: 'tasks:create'}}]";
    workspace
        .write("policies/api.yaml", format!("{}\n{tools}\n", workspace.read("policies/api.yaml")));
    let stack =
        Stack::with_filter(workspace, &json!({"with_request_body": {"max_request_bytes": 65536}}));
    let [acme, globex, root] = admins(&stack);
    let [viewer, hostile] = ["vic", "<img src=x onerror=alert(1)>"]
        .map(|subject| token(&stack, subject, "acme", "viewer"));
    let url = |port: u16| format!("http://127.0.0.1:{port}");
    Output::of(node("console.js").envs([
        ("CHROMIUM", tool("chromium")),
        ("ADMIN_URL", url(stack.gate.admin)),
        ("PROXY_URL", url(stack.envoy.ports[0])),
        ("REALM_TOKEN", realm.token(json!({}))),
        ("REALM_URL", realm.issuer),
        ("ROOT_TOKEN", root),
        ("ACME_ADMIN_TOKEN", acme),
        ("GLOBEX_ADMIN_TOKEN", globex),
        ("VIEWER_TOKEN", viewer),
        ("HOSTILE_TOKEN", hostile),
    ]))
    .expect(0);
}

#[test]
fn each_of_its_files_is_served_under_a_strict_policy_and_nothing_else_is() {
    let workspace = Workspace::example();
    let gate = Gate::start(&workspace);
    for file in
        std::fs::read_dir(repository("src/hosts/server/admin/console")).unwrap().map(Result::unwrap)
    {
        let reply = get(&format!("/ui/{}", file.file_name().display())).send(gate.admin);
        assert_eq!(reply.body, std::fs::read_to_string(file.path()).unwrap());
        assert!(reply.header("content-security-policy").unwrap().starts_with("default-src 'none'"));
    }
    assert_eq!(
        ["/ui", "/ui/", "/ui/absent.js", "/ui/..%2fconsole.rs"]
            .map(|path| get(path).send(gate.admin).status),
        [308, 200, 404, 404]
    );
}
