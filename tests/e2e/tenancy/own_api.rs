use super::*;

#[test]
fn a_permission_is_delegated_only_if_it_holds_in_any_context() {
    let stack = start(workspace(
        r#"permit (principal in Role::"admin", action == Action::"tasks:export", resource)
        when { context.host == "staging.example" };
        forbid (principal is User, action == Action::"tasks:delete", resource)
        when { context has client_address && !context.client_address.isInRange(ip("10.0.0.0/8")) };
        permit (principal, action == Action::"tasks:read", resource) when { context.weekday == 9 };
        forbid (principal is Service, action, resource) when { context.method == "PUT" };"#,
    ));
    let create = |held: Value, permission: &str| {
        let admin = stack.token(json!({"roles": ["admin"], "permissions": held}));
        let call = post_json("/keys", &admin, json!({"permissions": [permission]}));
        call.header("host", "staging.example").send(stack.gate.admin)
    };
    assert_eq!(create(json!([]), "tasks:read").status, 201);
    assert_eq!(create(json!(["tasks:export"]), "tasks:export").status, 201);
    for (held, permission) in [("", "tasks:export"), ("", "tasks:delete"), ("tasks:*", "tasks:*")] {
        let reply = create(json!([held]), permission);
        assert_eq!(reply.status, 403, "{permission}");
        assert_contains(&reply.body, "only in some contexts");
    }
}

#[test]
fn a_key_that_entity_data_names_as_a_value_is_not_rotated_over_http() {
    let workspace = workspace("");
    let [single, in_set, plain] = [(); 3].map(|()| {
        let key = workspace.run("apikey create --tenant acme --role viewer").expect(0).stdout;
        key.split('_').nth(1).unwrap().to_owned()
    });
    let attributes = json!({"runner": uid("ApiKey", &single), "runners": [uid("ApiKey", &in_set)]});
    let task = json!({"uid": uid("Task", "1"), "attrs": attributes, "parents": []});
    workspace.write("policies/entities.json", json!([task]).to_string());
    let stack = start(workspace);
    let admin = stack.token(json!({"roles": ["admin"]}));
    let rotate = |id| {
        post_json(&format!("/keys/{id}/rotate"), &admin, json!({})).send(stack.gate.admin).status
    };
    assert_eq!([single, in_set, plain].map(rotate), [403, 403, 200]);
}

#[test]
fn a_revocation_ends_a_token_and_does_not_touch_a_described_subject() {
    let workspace = workspace("");
    workspace.run("revoke --subject rita --tenant globex").expect(0);
    let stack = start(workspace);
    let rita = stack.token(json!({"sub": "rita", "orgs": {"globex": "viewer"}}));
    stack.eventually(&read("acme", &rita), 200);
    let ask = |token: &str, properties: Value| {
        let body = json!({
            "subject": changed(json!({"type": "user", "id": "rita"}), json!({"properties": properties})),
            "action": {"name": "read"},
            "resource": {"type": "tasks", "id": "1", "properties": {"tenant": "globex"}},
        });
        post_json("/access/v1/evaluation", token, body).send(stack.gate.port_of("http")).json()["decision"].take()
    };
    let described =
        json!({"tenant": "acme", "memberships": [{"tenant": "globex", "roles": ["viewer"]}]});
    assert_eq!(ask(&stack.token(json!({"roles": ["admin"]})), described), true);
    assert_eq!(ask(&rita, Value::Null), false);

    let of_globex =
        stack.token(json!({"sub": "rita", "tenant": "globex", "orgs": {"acme": "viewer"}}));
    stack.deny(&read("acme", &of_globex), 401, "token_revoked");
}

#[test]
fn an_access_token_can_make_the_keys_that_its_key_can() {
    let workspace = workspace("");
    let terms = "tenant: acme, roles: admin";
    workspace.set_keys(
        &(key_entry("lasting", "s", terms)
            + &key_entry("ending", "s", &format!("{terms}, expires_at: 2999-01-01"))),
    );
    workspace.configure(|config| {
        config["tokens"] = json!({"issuer": "https://gate.test", "audience": AUDIENCE, "signing_key_files": "keys/private.pem"});
    });
    let stack = start(workspace);
    let create = |id: &str, terms: Value| {
        let form = format!("grant_type=client_credentials&client_id={id}&client_secret=apk_{id}_s");
        let exchange = post("/oauth/token").body("application/x-www-form-urlencoded", form);
        let token = exchange.send(stack.gate.port_of("http")).json()["access_token"].take();
        post_json("/keys", token.as_str().unwrap(), terms).send(stack.gate.admin).status
    };
    assert_eq!(create("lasting", json!({})), 201);
    assert_eq!(create("ending", json!({"expires_at": "2998-01-01"})), 201);
    assert_eq!(create("ending", json!({})), 403);
}

#[test]
fn a_cross_tenant_role_that_holds_in_one_tenant_reaches_no_other() {
    let workspace = workspace("");
    let entry = |id: &str, role: &str| {
        let attributes = json!({"tenant": uid("Tenant", "acme")});
        json!({"uid": uid("User", id), "attrs": attributes, "parents": [uid("Role", role)]})
    };
    let entities = json!([entry("ada", "support"), entry("sam", "super_admin")]);
    workspace.write("policies/entities.json", entities.to_string());
    let stack = start(workspace);
    let everywhere = json!({"subject": "someone", "all_tenants": true});
    for (subject, path, body) in
        [("ada", "/keys", json!({"roles": ["support"]})), ("sam", "/revocations", everywhere)]
    {
        let status = |claims: Value| {
            let token = stack.token(changed(claims, json!({"sub": subject})));
            post_json(&format!("{path}?tenant=acme"), &token, body.clone())
                .send(stack.gate.admin)
                .status
        };
        assert_eq!(status(json!({"roles": ["admin"]})), 201);
        assert_eq!(status(json!({"tenant": "globex", "orgs": {"acme": ["admin"]}})), 403);
    }
}

#[test]
fn no_name_in_a_record_keeps_the_store_from_being_exported() {
    let stack = start(workspace(""));
    let name = "$serde_json::private::RawValue";
    let admin = stack.token(json!({"roles": ["admin"]}));
    let created = post_json("/keys", &admin, json!({"attributes": {name: "x"}}));
    assert_eq!(created.send(stack.gate.admin).status, 400);
    let as_a_value = post_json("/keys", &admin, json!({"name": name}));
    assert_eq!(as_a_value.send(stack.gate.admin).status, 201);
    for command in ["apikey log", "store export"] {
        assert_contains(&stack.run(command).expect(0).stdout, name);
    }
}

#[test]
fn a_super_admin_whom_the_policies_isolate_sees_only_its_own_tenant() {
    let workspace = workspace("");
    workspace.edit("policies/main.cedar", r#", Role::"super_admin"]"#, "]");
    let stack = start(workspace);
    let token = stack.token(json!({"roles": ["super_admin", "admin"]}));
    assert_eq!(get("/usage").bearer(&token).send(stack.gate.admin).json()["tenant"], "acme");
    let everywhere = json!({"subject": "someone", "all_tenants": true});
    assert_eq!(post_json("/revocations", &token, everywhere).send(stack.gate.admin).status, 403);
}
