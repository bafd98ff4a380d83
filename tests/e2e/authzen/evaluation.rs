use super::*;

fn task(properties: Value) -> Value {
    json!({"type": "tasks", "id": "42", "properties": properties})
}

fn cancel(changes: Value) -> Value {
    let resource = task(json!({"tenant": "acme", "owner": "alice"}));
    changed(
        json!({"subject": {"type": "user", "id": "alice"}, "action": {"name": "cancel"}, "resource": resource}),
        changes,
    )
}

#[test]
fn with_the_users_own_token_an_application_checks_a_records_owner_and_tenant() {
    let api = Api::start();
    let token = api.workspace.signer().token(json!({"roles": ["member"]}));
    let update = |context: Value| json!({"action": {"name": "update"}, "context": context});
    for (changes, expected) in [
        (json!({}), json!(true)),
        (json!({"action": {"name": "tasks:cancel"}, "unheard_of": 1}), json!(true)),
        (
            json!({"resource": {"type": "Task", "id": "42", "properties": {"owner": "alice"}}}),
            json!(true),
        ),
        (json!({"resource": task(json!({"tenant": "acme", "owner": "bob"}))}), json!(false)),
        (json!({"resource": task(json!({"tenant": "acme", "owner": null}))}), json!(false)),
        (json!({"resource": task(json!({"tenant": "globex", "owner": "alice"}))}), json!(false)),
        (
            json!({"resource": {"type": "tasks", "id": "release-notes", "properties": {"owner": "alice"}}}),
            json!(false),
        ),
        (update(json!({"host": "api.test", "time": "ignored"})), json!(true)),
        (update(json!({"host": "READONLY.test:443"})), json!(false)),
        (update(json!({})), json!(false)),
        (json!({"resource": task(json!({"tennant": "globex", "owner": "alice"}))}), json!(400)),
        (json!({"resource": task(json!({"tenant": null, "owner": "alice"}))}), json!(400)),
        (json!({"action": {"name": "steps:cancel"}}), json!(400)),
        (json!({"action": null}), json!(400)),
        (json!({"resource": {"type": "tasks", "id": "42", "tenant": "globex"}}), json!(400)),
        (json!({"resource": {"type": "tasks", "id": "4".repeat(1025)}}), json!(400)),
        (update(json!({"host": "api.test", "method": "delete"})), json!(400)),
        (update(json!({"host": "api.test", "path": "//admin"})), json!(400)),
        (json!({"subject": {"type": "user", "id": "bob"}}), json!(403)),
        (json!({"subject": {"type": "api_key", "id": "alice"}}), json!(403)),
        (
            json!({"subject": {"type": "user", "id": "alice", "properties": {"roles": ["admin"]}}}),
            json!(403),
        ),
    ] {
        assert_eq!(
            api.outcome(single().bearer(&token), &cancel(changes.clone())),
            expected,
            "{changes}"
        );
    }
    assert_eq!(
        [single(), single().bearer("junk")].map(|call| api.outcome(call, &cancel(json!({})))),
        [401, 401]
    );

    let reply =
        api.send(single().bearer(&token).header("x-request-id", "asked"), &cancel(json!({})));
    assert_eq!(
        (reply.header("x-request-id"), reply.json()),
        (Some("asked"), json!({"decision": true}))
    );
    wait_for("its line", || {
        (api.gate.decision("asked")["policies"] == json!(["owner-cancels"])).then_some(())
    });
}

#[test]
fn a_permitted_application_describes_users_and_names_keys() {
    let api = Api::start();
    let user = |properties: Value| json!({"type": "user", "id": "alice", "properties": properties});
    let key = |id: &str| json!({"type": "api_key", "id": id});
    for (subject, expected) in [
        (user(json!({"tenant": "acme", "roles": ["viewer"]})), json!(true)),
        (user(json!({"tenant": "globex", "roles": ["viewer"]})), json!(false)),
        (
            user(json!({"tenant": "acme", "roles": ["viewer"], "email_unverified": true})),
            json!(false),
        ),
        (user(json!({})), json!(false)),
        (key("ci7"), json!(true)),
        (key("old"), json!(false)),
        (key("absent"), json!(false)),
        (user(json!({"tenant": "acme", "roles": ["veiwer"]})), json!(400)),
        (user(json!({"tenant": "acme", "group": "suspended"})), json!(400)),
        (user(json!({"auth_method": "api_key"})), json!(400)),
        (json!({"type": "robot", "id": "r"}), json!(400)),
    ] {
        let body = cancel(json!({"subject": subject, "action": {"name": "read"}}));
        assert_eq!(api.outcome(single().api_key("apk_app_s"), &body), expected, "{subject}");
        assert_eq!(
            api.outcome(single().api_key("apk_ci7_secret"), &body) == 403,
            subject != key("ci7"),
            "{subject}"
        );
    }
}

#[test]
fn a_batch_has_defaults_keeps_its_order_and_can_stop_early() {
    let api = Api::start();
    let call = post("/access/v1/evaluations")
        .bearer(&api.workspace.signer().token(json!({"roles": ["member"]})));
    let [mine, theirs, broken] = [
        json!({}),
        json!({"resource": task(json!({"owner": "bob"}))}),
        json!({"action": {"name": "fly"}}),
    ];
    let batch = |items: Value, semantic: &str| {
        api.send(
            call.clone(),
            &cancel(json!({"evaluations": items, "options": {"evaluations_semantic": semantic}})),
        )
    };
    let decisions = |reply: Reply| {
        Value::from_iter(
            reply.json()["evaluations"]
                .as_array()
                .unwrap()
                .iter()
                .map(|item| item["decision"].clone()),
        )
    };
    assert_eq!(
        decisions(batch(json!([theirs, mine, broken, mine]), "execute_all")),
        json!([false, true, false, true])
    );
    assert_eq!(
        decisions(batch(json!([mine, broken, mine]), "deny_on_first_deny")),
        json!([true, false])
    );
    assert_eq!(
        decisions(batch(json!([theirs, mine, mine]), "permit_on_first_permit")),
        json!([false, true])
    );
    assert_eq!(
        batch(json!([broken]), "execute_all").json()["evaluations"][0]["context"]["error"]["status"],
        400
    );
    assert_eq!(batch(json!([]), "execute_all").json(), json!({"decision": true}));
    let about_bob = json!([mine, {"subject": {"type": "user", "id": "bob"}}]);
    let refused = [
        batch(about_bob, "execute_all"),
        batch(json!([mine]), "guess"),
        batch(json!(vec![&mine; 257]), "execute_all"),
    ];
    assert_eq!(refused.map(|reply| reply.status), [403, 400, 413]);
}

#[test]
fn head_is_asked_about_as_get() {
    let policies = r#"permit (principal, action, resource); forbid (principal is User, action, resource) when { context.method == "GET" };"#;
    let api = Api::with_bundle(
        "resources: {tasks: {actions: [read]}}\nroutes: [{route: HEAD /a, permission: 'tasks:read'}, {route: GET /b, permission: 'tasks:read'}]",
        policies,
        json!([]),
    );
    let ask = |method: &str| {
        let question = json!({
            "subject": user("alice"), "action": {"name": "read"},
            "resource": {"type": "tasks", "id": "1"}, "context": {"method": method},
        });
        api.outcome(single().bearer(&api.token(json!({}))), &question)
    };
    assert_eq!(["POST", "GET", "HEAD"].map(ask), [true, false, false]);
    assert_eq!(ask(""), 400);
}

#[test]
fn a_described_role_on_a_resource_stays_in_the_subjects_own_tenant() {
    let api = Api::with_bundle(
        "resources: {tasks: {type: Task, actions: [read]}}\nroles: {viewer: {}}\nprincipal: {member_of: Task}",
        r#"permit (principal, action == Action::"tasks:read", resource)
        when { principal.memberships.contains({resource: resource, role: Role::"viewer"}) };"#,
        json!([]),
    );
    let ask = |tenant: &str| {
        let memberships =
            json!([{"tenant": "globex", "roles": []}, {"resource": "1", "roles": ["viewer"]}]);
        let question = json!({
            "subject": {"type": "user", "id": "ada", "properties": {"tenant": "acme", "memberships": memberships}},
            "action": {"name": "read"},
            "resource": {"type": "tasks", "id": "1", "properties": {"tenant": tenant}},
        });
        api.outcome(single().api_key("apk_app_s"), &question)
    };
    assert_eq!(["acme", "globex"].map(ask), [true, false]);
}
