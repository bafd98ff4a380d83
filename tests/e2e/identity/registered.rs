//! Providers that a tenant's admin registers.

use super::*;

fn allowing(realms: &Realms) -> Workspace {
    configured(json!({"tenant_providers": {"hosts": realms.host}}))
}

fn terms(realm: &Realm, changes: Value) -> Value {
    changed(
        json!({"issuer": realm.issuer, "audience": [AUDIENCE], "allowed_roles": ["viewer"]}),
        changes,
    )
}

fn admin(stack: &Stack, tenant: &str) -> String {
    stack.token(json!({"roles": ["admin"], "tenant": tenant}))
}

fn register(stack: &Stack, token: &str, terms: &Value) -> Reply {
    post("/providers")
        .bearer(token)
        .body("application/json", terms.to_string())
        .send(stack.gate.admin)
}

fn delete(stack: &Stack, token: &str, provider: &Value) -> u16 {
    post(&format!("/providers/{}/delete", provider["id"].as_str().unwrap()))
        .bearer(token)
        .send(stack.gate.admin)
        .status
}

#[test]
fn a_provider_is_live_on_every_sidecar_until_it_is_changed_or_deleted() {
    let (realms, server) = (Realms::start(), Valkey::start(""));
    let fleet = [(); 2].map(|()| {
        let workspace = allowing(&realms);
        workspace.configure(|config| config["store"] = json!({"url": server.url()}));
        Stack::start(workspace)
    });
    let everywhere =
        |call: &Call, status| fleet.iter().for_each(|stack| stack.eventually(call, status));
    let (stack, realm) = (&fleet[0], realms.add(&fleet[0], "staff"));
    let (acme, globex) = (admin(stack, "acme"), admin(stack, "globex"));
    let user = realm.token(json!({"roles": [], "groups": ["Staff"]}));
    let tasks = get("/tasks").bearer(&user);
    everywhere(&tasks, 401);

    let provider =
        register(stack, &acme, &terms(&realm, json!({"map_groups": {"Staff": ["viewer"]}}))).json();
    everywhere(&tasks, 200);
    let subject = format!("{}alice", provider["subject_prefix"].as_str().unwrap());
    assert_eq!(identity(&fleet[1].allow(&tasks)), [&subject, "acme"]);
    stack.deny(&get("/tasks").bearer(&stack.token(json!({"sub": subject}))), 401, "bad_claim");

    let listed = |token: &str| {
        get("/providers").bearer(token).send(stack.gate.admin).json()["providers"].clone()
    };
    assert_eq!([listed(&acme), listed(&globex)], [json!([provider]), json!([])]);
    assert_eq!(register(stack, &globex, &terms(&realm, json!({}))).status, 409);
    assert_eq!(delete(stack, &globex, &provider), 404);

    assert_eq!(register(stack, &acme, &terms(&realm, json!({}))).json()["id"], provider["id"]);
    everywhere(&tasks, 403);
    assert_eq!(delete(stack, &acme, &provider), 200);
    everywhere(&tasks, 401);
    assert_ne!(register(stack, &globex, &terms(&realm, json!({}))).json()["id"], provider["id"]);
    assert_contains(&stack.gate.process.stderr(), "delete_provider");
}

#[test]
fn deleting_a_provider_does_not_hand_its_users_to_a_lesser_admin() {
    let realms = Realms::start();
    let stack = Stack::start(allowing(&realms));
    let (realm, admin) = (realms.add(&stack, "staff"), admin(&stack, "acme"));
    let provider = register(&stack, &admin, &terms(&realm, json!({"allowed_roles": ["admin"]})));
    let lesser = stack.token(json!({"permissions": ["cedargate.providers:*"]}));
    assert_eq!(delete(&stack, &lesser, &provider.json()), 200);
    let again = |token: &String| register(&stack, token, &terms(&realm, json!({}))).status;
    assert_eq!([&lesser, &admin].map(again), [403, 201]);
}

#[test]
fn a_deletion_that_a_rollback_has_lost_can_be_repeated() {
    let (realms, server) = (Realms::start(), Valkey::start(""));
    let workspace = allowing(&realms);
    workspace.configure(|config| config["store"] = json!({"url": server.url()}));
    let stack = Stack::start(workspace);
    let (realm, admin) = (realms.add(&stack, "staff"), admin(&stack, "acme"));
    stack.eventually(&get("/tasks").bearer(&admin), 200);
    let provider = register(&stack, &admin, &terms(&realm, json!({}))).json();
    stack.write("backup.jsonl", stack.run("store export").expect(0).stdout);
    assert_eq!([(); 2].map(|()| delete(&stack, &admin, &provider)), [200, 404]);
    server.command("FLUSHALL");
    stack.run("store import backup.jsonl").expect(0);
    assert_eq!([(); 2].map(|()| delete(&stack, &admin, &provider)), [200, 404]);
}

#[test]
fn a_provider_asserts_no_more_than_its_maker_holds() {
    let realms = Realms::start();
    let workspace = allowing(&realms);
    workspace.configure(|config| config["headers"] = json!({"add": {"x-scopes": "scopes"}}));
    workspace.set_keys(&key_entry(
        "ci",
        "secret",
        "tenant: acme, roles: viewer, permissions: 'cedargate.providers:create'",
    ));
    let stack = Stack::start(workspace);
    let realm = realms.add(&stack, "staff");
    let status = |token: &str, changes| register(&stack, token, &terms(&realm, changes)).status;
    let viewer = stack.token(json!({}));
    let delegate = stack.token(json!({"permissions": ["cedargate.providers:create"]}));
    let root = stack.token(json!({"roles": ["super_admin"]}));
    assert_eq!([status(&viewer, json!({})), status("apk_ci_secret", json!({}))], [403; 2]);
    assert_eq!(status(&delegate, json!({"allowed_roles": ["member"]})), 403);
    assert_eq!(status(&delegate, json!({"allowed_permissions": ["tasks:delete"]})), 403);
    assert_eq!(status(&root, json!({"allowed_roles": ["super_admin"]})), 403);
    for mistake in [
        json!({"map_roles": {"Boss": ["admin"]}}),
        json!({"allowed_roles": ["veiwer"]}),
        json!({"tenant": "globex"}),
        json!({"claims": {"attributes": {"level": "level"}}}),
        json!({"audience": []}),
    ] {
        assert_eq!(status(&delegate, mistake.clone()), 400, "{mistake}");
    }
    assert_eq!(status(&delegate, json!({})), 201);

    let greedy = realm.token(json!({
        "roles": ["viewer", "admin", "super_admin"], "permissions": ["*"], "scope": "all", "email": "ceo@acme.test", "acr": "gold",
    }));
    stack.eventually(&get("/tasks").bearer(&greedy), 200);
    let reply = stack.allow(&get("/tasks").bearer(&greedy));
    assert_eq!(
        ["x-user-roles", "x-user-email", "x-scopes"].map(|name| reply.upstream(name).concat()),
        ["viewer", "", ""]
    );
    stack.deny(&post("/tasks").bearer(&greedy), 403, "not_permitted");
    stack.deny(&get("/orgs/globex/tasks").bearer(&greedy), 403, "forbidden_by_policy");
    stack.run(&format!("explain /tasks --token {greedy}")).expect(0);

    let acr = || stack.send_via(false, &get("/tasks").bearer(&greedy)).1["acr"].clone();
    assert_eq!(acr(), Value::Null);
    stack.configure(|config| config["tenant_providers"]["trust_login_claims"] = true.into());
    wait_for("the login", || (acr() == "gold").then_some(()));

    let id = |changes| {
        register(&stack, &admin(&stack, "acme"), &terms(&realm, changes)).json()["id"].clone()
    };
    assert_ne!(
        id(json!({"claims": {"subject": "nickname"}})),
        id(json!({"allowed_roles": ["admin"]}))
    );
    assert_eq!(status(&delegate, json!({})), 403);
}

#[test]
fn only_the_operators_hosts_are_ever_asked() {
    let (realms, elsewhere) = (Realms::start(), Realms::start());
    let stack = Stack::start(allowing(&realms));
    let [listed, pointing] = ["staff", "pointing"].map(|name| realms.add(&stack, name));
    let unlisted = elsewhere.add(&stack, "other");
    realms.discover("pointing", &pointing.issuer, &format!("{}/certs", unlisted.issuer));
    let acme = admin(&stack, "acme");
    for (issuer, status, why) in [
        (unlisted.issuer.clone(), 400, "does not allow providers on"),
        (pointing.issuer.clone(), 400, "may not use"),
        (realms.issuer("absent"), 400, "404"),
        (realms.issuer("x/../staff"), 400, "exactly as tokens have it"),
        (ISSUER.to_owned(), 409, "the operator has configured"),
    ] {
        let reply = register(&stack, &acme, &terms(&listed, json!({"issuer": issuer})));
        assert_eq!(reply.status, status, "{issuer}");
        assert_contains(&reply.body, why);
    }
    assert_eq!(elsewhere.requests(), 0);

    assert_eq!(register(&stack, &acme, &terms(&listed, json!({}))).status, 201);
    let tasks = get("/tasks").bearer(&listed.token(json!({})));
    stack.eventually(&tasks, 200);
    stack.configure(|config| config["tenant_providers"]["hosts"] = elsewhere.host.as_str().into());
    stack.eventually(&tasks, 401);
    stack.configure(|config| drop(config.as_object_mut().unwrap().remove("tenant_providers")));
    wait_for("it to be off", || {
        (register(&stack, &acme, &terms(&unlisted, json!({}))).status == 404).then_some(())
    });
}

#[test]
fn a_tenant_can_have_ten_providers_which_outlast_an_export() {
    let realms = Realms::start();
    let stack = Stack::start(allowing(&realms));
    let all = Vec::from_iter((0..11).map(|n| realms.add(&stack, &n.to_string())));
    let statuses =
        Vec::from_iter(all.iter().map(|realm| {
            register(&stack, &admin(&stack, "acme"), &terms(realm, json!({}))).status
        }));
    assert_eq!(statuses, [&[201; 10][..], &[409]].concat());

    let restored = allowing(&realms);
    restored.write("export", stack.run("store export").expect(0).stdout);
    restored.run("store import export").expect(0);
    Stack::start(restored).eventually(&get("/tasks").bearer(&all[9].token(json!({}))), 200);
}
