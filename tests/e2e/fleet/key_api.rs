use super::*;

fn send(stack: &Stack, token: &str, line: &str, body: Value) -> Reply {
    let (method, path) = line.split_once(' ').unwrap();
    call(method, path)
        .bearer(token)
        .body("application/json", body.to_string())
        .send(stack.gate.admin)
}

#[test]
fn a_tenant_admin_manages_only_that_tenants_keys_whatever_the_policies_omit() {
    let workspace = Workspace::example();
    std::fs::remove_file(workspace.path("policies/tenants.cedar")).unwrap();
    let stack = Stack::start(workspace);
    let [acme, globex, member, root] =
        [("acme", "admin"), ("globex", "admin"), ("acme", "member"), ("platform", "super_admin")]
            .map(|(tenant, role)| stack.token(json!({"tenant": tenant, "roles": [role]})));
    let created = send(&stack, &acme, "POST /keys", json!({"name": "ci", "roles": ["viewer"]}));
    assert_eq!((created.status, &created.json()["tenant"]), (201, &json!("acme")));
    let key = created.json()["key"].as_str().unwrap().to_owned();
    stack.allow(&tasks(&key));

    let (revoke, rotate) = (
        format!("POST /keys/{}/revoke", id_of(&key)),
        format!("POST /keys/{}/rotate", id_of(&key)),
    );
    for (token, line, body, status) in [
        (&member, "GET /keys", json!({}), 403),
        (&"junk".to_owned(), "GET /keys", json!({}), 401),
        (&globex, "GET /keys?tenant=acme", json!({}), 403),
        (&globex, "POST /keys?tenant=acme", json!({}), 403),
        (&globex, "POST /keys", json!({"tenant": "acme"}), 400),
        (&globex, &revoke, json!({}), 404),
        (&globex, &rotate, json!({}), 404),
        (&globex, &format!("{revoke}?tenant=acme"), json!({}), 403),
        (&acme, "POST /keys", json!({"role": "viewer"}), 400),
        (&acme, "POST /keys", json!({"attributes": {"deep": [[1]]}}), 400),
        (&acme, "POST /keys", json!({"expires_at": "2020-01-01"}), 400),
    ] {
        assert_eq!(send(&stack, token, line, body).status, status, "{line}");
    }
    assert_eq!(send(&stack, &globex, "GET /keys", json!({})).json()["keys"], json!([]));
    let seen = send(&stack, &root, "GET /keys?tenant=acme", json!({}));
    assert!(
        seen.json()["keys"][0]["name"] == "ci"
            && !seen.body.contains("sha256")
            && !seen.body.contains("apk_")
    );

    let next = send(&stack, &acme, &rotate, json!({"overlap": "0s"})).json()["key"]
        .as_str()
        .unwrap()
        .to_owned();
    stack.deny(&tasks(&key), 401, "invalid_api_key");
    stack.allow(&tasks(&next));
    assert_eq!(send(&stack, &acme, &revoke, json!({})).json()["status"], "revoked");
    stack.deny(&tasks(&next), 401, "api_key_revoked");
    assert_eq!(send(&stack, &acme, &rotate, json!({})).status, 409);
    assert_contains(&stack.gate.process.wait_for_log(r#""action":"revoke""#), r#"User::\"alice\""#);
    assert_eq!(stack.run("apikey log").stdout.lines().count(), 3);
}

#[test]
fn nobody_gives_a_key_more_than_they_hold() {
    let workspace = Workspace::example();
    let issuing = "tenant: acme, permissions: 'cedargate.keys:create', expires_at: 2999-01-01, rate_limit: {per_hour: 100}, attributes: {project: a}";
    workspace.set_keys(&key_entry("issuer", "s", issuing));
    let stack = Stack::start(workspace);
    let member = stack.token(json!({"roles": ["member"], "permissions": ["cedargate.keys:create", "cedargate.keys:rotate", "steps:*"]}));
    for (terms, status) in [
        (
            json!({"roles": ["member", "viewer"], "permissions": ["tasks:create", "steps:*", "cedargate.keys:create"]}),
            201,
        ),
        (json!({"roles": ["admin"]}), 403),
        (json!({"permissions": ["tasks:delete"]}), 403),
        (json!({"permissions": ["tasks:cancel"]}), 403),
        (json!({"permissions": ["tasks:*"]}), 403),
        (json!({"permissions": ["cedargate.status:read"]}), 403),
        (json!({"attributes": {"clearance": 9}}), 403),
    ] {
        assert_eq!(send(&stack, &member, "POST /keys", terms.clone()).status, status, "{terms}");
    }
    let admin = stack.token(json!({"roles": ["admin"]}));
    assert_eq!(send(&stack, &admin, "POST /keys", json!({"roles": ["super_admin"]})).status, 403);
    let stronger = send(
        &stack,
        &admin,
        "POST /keys",
        json!({"roles": ["admin"], "attributes": {"project": "a"}}),
    )
    .json();
    assert_eq!(
        send(
            &stack,
            &member,
            &format!("POST /keys/{}/rotate", stronger["id"].as_str().unwrap()),
            json!({})
        )
        .status,
        403
    );

    let by_key = |terms: Value| {
        post("/keys")
            .api_key("apk_issuer_s")
            .body("application/json", terms.to_string())
            .send(stack.gate.admin)
            .status
    };
    let within = json!({"expires_at": "2998-01-01", "rate_limit": {"per_hour": 100}, "attributes": {"project": "a"}});
    let beyond = [
        json!({"expires_at": null}),
        json!({"attributes": null}),
        json!({"rate_limit": {"per_hour": 101}}),
    ]
    .map(|more| changed(within.clone(), more));
    assert_eq!((by_key(within), beyond.map(by_key)), (201, [403; 3]));
}

#[test]
fn rotating_does_not_hand_over_rights_that_the_bundle_gives_one_key() {
    let workspace = Workspace::example();
    let [listed, named, plain] = [(); 3].map(|()| id_of(&create(&workspace, "")).to_owned());
    let parents = json!([{"type": "Role", "id": "super_admin"}]);
    let entity = json!({"uid": {"type": "ApiKey", "id": listed}, "attrs": {}, "parents": parents});
    workspace.write("policies/entities.json", json!([entity]).to_string());
    workspace.write(
        "policies/one.cedar",
        format!("permit (principal == ApiKey::\"{named}\", action, resource);"),
    );
    let stack = Stack::start(workspace);
    let admin = stack.token(json!({"roles": ["admin"]}));
    let rotate = |id| send(&stack, &admin, &format!("POST /keys/{id}/rotate"), json!({})).status;
    assert_eq!([listed, named, plain].map(rotate), [403, 403, 200]);
}
