use super::*;

#[test]
fn no_endpoint_shows_a_tenants_admin_another_tenant_even_without_an_isolation_policy() {
    for is_isolated in [true, false] {
        let workspace = Workspace::example();
        workspace.configure(|config| config["admin"] = json!({"show_config": true}));
        if !is_isolated {
            workspace.write("policies/tenants.cedar", "");
        }
        let stack = Stack::start(workspace);
        let ([_, globex, _], viewer) = (admins(&stack), stack.token(json!({})));
        stack.run("apikey create --tenant acme --role viewer").expect(0);
        send(&stack, get("/orgs/acme/tasks").api_key("apk_ci7_secret"));
        for path in
            ["/usage", "/usage/keys/ci7", "/keys", "/decisions", "/status", "/config", "/bundle"]
        {
            let statuses = [
                get(path),
                get(path).bearer(&viewer),
                get(&format!("{path}?tenant=acme")).bearer(&globex),
            ];
            assert_eq!(
                statuses.map(|call| call.send(stack.gate.admin).status),
                [401, 403, 403],
                "{path}"
            );
        }
        assert_eq!(post("/explain").bearer(&globex).send(stack.gate.admin).status, 403);
        for path in ["/usage", "/usage/keys/ci7", "/keys", "/session", "/metrics", "/ui/"] {
            let reply = ask(&stack, &globex, path);
            assert!(
                reply.status == 200 && !reply.body.contains("acme") && !reply.body.contains("ci7"),
                "{reply:?}"
            );
        }
    }
}

#[test]
fn status_shows_the_issuers_and_the_last_refused_reload() {
    let workspace = Workspace::example();
    let provider = Provider::publishing(&[workspace.signer()]);
    workspace.configure_issuer(json!({"jwks_file": null, "jwks_url": provider.url}));
    let stack = Stack::start(workspace);
    let [.., root] = admins(&stack);
    stack.eventually(&get("/tasks").bearer(&root), 200);
    let status = || ask(&stack, &root, "/status").json();
    let issuer = status()["issuers"][0].take();
    assert!(
        issuer["name"] == "main"
            && issuer["keys"] == 1
            && issuer["key_age_seconds"].is_u64()
            && issuer["error"].is_null()
    );
    assert!(status()["last_refused"].is_null());
    stack.write("policies/broken.cedar", "permit");
    stack.gate.process.wait_for_log("refused the new bundle");
    stack.write("policies/broken.cedar", "");
    let mended =
        wait_for("the repair", || Some(status()).filter(|status| status["refused"] == json!([])));
    assert_contains(mended["last_refused"]["why"].as_str().unwrap(), "broken.cedar");
}

#[test]
fn config_is_absent_until_switched_on_and_shows_no_secret() {
    let workspace = Workspace::example();
    workspace.configure(|config| {
        config["sessions"] = json!([{"name": "s", "cookie": "sid", "url": "http://127.0.0.1:1/${PART}?key=HUSH"}]);
    });
    let gate = Gate::start_with(workspace.command().env("PART", "HUSH"));
    let config = || get("/config").bearer(&admins(&workspace)[2]).send(gate.admin);
    assert_eq!([config().status, get("/config").send(gate.admin).status], [404, 404]);
    workspace.configure(|config| config["admin"] = json!({"show_config": true}));
    let shown = wait_for("the page", || Some(config()).filter(|reply| reply.status == 200));
    assert_eq!(shown.json()["sessions"][0]["url"], "http://127.0.0.1:1/${PART}?REDACTED");
    assert!(shown.json()["jwt"][0]["issuer"] == ISSUER && !shown.body.contains("HUSH"));
}

#[test]
fn an_operator_reads_the_bundle_and_tries_requests_on_it() {
    let stack = Stack::start(Workspace::example());
    let [.., root] = admins(&stack);
    let bundle = ask(&stack, &root, "/bundle").json();
    let has = |list: &str, name: &str, value: &str| {
        bundle[list].as_array().unwrap().iter().any(|item| item[name] == value)
    };
    assert!(
        has("routes", "route", "GET /tasks")
            && has("policies", "id", "tenant-isolation")
            && has("roles", "name", "viewer")
    );
    let trial = |url: &str, role: &str| {
        let body =
            json!({"method": "get", "url": url, "caller": {"tenant": "acme", "roles": [role]}});
        post("/explain")
            .bearer(&root)
            .body("application/json", body.to_string())
            .send(stack.gate.admin)
    };
    assert_eq!(
        ["/orgs/acme/tasks", "/orgs/globex/tasks"]
            .map(|url| trial(url, "viewer").json()["policies"].take()),
        [json!(["viewer"]), json!(["tenant-isolation"])]
    );
    assert_contains(&trial("/tasks", "veiwer").body, "did you mean");
    assert_eq!(ask(&stack, &root, "/usage").json()["summary"]["requests"], 0);
}
