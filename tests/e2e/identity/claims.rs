use super::*;

#[test]
fn any_legal_header_or_claim_is_tolerated_but_not_a_critical_extension() {
    let stack = Stack::start(Workspace::example());
    let signed = |header: &str, more: &str| {
        let payload =
            claims(json!({"tenant": null})).to_string().replacen('{', &format!("{{{more},"), 1);
        get("/tasks")
            .bearer(&stack.signer().sign(&format!(r#"{{"alg":"ES256",{header}}}"#), &payload))
    };
    let deep = format!("{}{}", "[".repeat(300), "]".repeat(300));
    let odd = format!(
        r#""big":1e999,"half":"\ud800","deep":{deep},"email":["a"],"groups":{{"a":1}},"iat":"now""#
    );
    stack.allow(&signed(
        r#""typ":"at+jwt","ver":2,"x5c":null,"jwk":{"a":[]}"#,
        &format!(r#"{odd},"tenant":"acme""#),
    ));
    stack.deny(&signed(r#""typ":"JWT""#, r#""tenant":"ac\ud800me""#), 401, "bad_claim");
    stack.deny(&signed(r#""crit":["exp"]"#, r#""tenant":"acme""#), 401, "malformed_token");
}

#[test]
fn roles_come_from_several_claims_and_from_mapped_names() {
    let stack = with_issuer(json!({
        "claims": {"roles": {"union": ["roles", ["app", "roles"]]}, "groups": {"claim": "teams", "spaced": true}},
        "map_roles": {"Task.Writer": ["member", "viewer"], "admin": "viewer"},
        "map_groups": {"ops": "admin"},
    }));
    let roles = |changes| {
        stack.allow(&get("/tasks").bearer(&stack.token(changes))).upstream("x-user-roles")
    };
    assert_eq!(roles(json!({"roles": "viewer", "app": {"roles": ["member"]}})), ["viewer,member"]);
    assert_eq!(roles(json!({"roles": ["Task.Writer", "admin"]})), ["member,viewer"]);
    assert_eq!(roles(json!({"roles": null, "teams": "dev ops"})), ["admin"]);
    stack.deny(
        &get("/tasks").bearer(&stack.token(json!({"roles": "not viewer"}))),
        403,
        "not_permitted",
    );
}

#[test]
fn left_out_groups_are_not_read_as_none() {
    let stack = Stack::start(Workspace::example());
    let tasks = |changes| get("/tasks").bearer(&stack.token(changes));
    stack.allow(&tasks(json!({"_claim_names": {"address": "src1"}})));
    stack.deny(&tasks(json!({"_claim_names": {"groups": "src1"}})), 401, "group_overage");
    stack.deny(&tasks(json!({"hasgroups": true})), 401, "group_overage");
    stack.configure_issuer(json!({"group_overage": "ignore"}));
    stack.eventually(&tasks(json!({"hasgroups": true})), 200);
}

#[test]
fn permissions_are_read_in_the_issuers_spellings() {
    let api = "resources:
  tasks: {actions: [read]}
  user: {actions: [read_all, role_set]}
  user_role: {actions: [set]}
  api_key: {actions: [read]}
routes: [{route: GET /me, authenticated: true}]";
    let workspace = Workspace::with_bundle(api, "");
    workspace
        .configure_issuer(json!({"permission_format": ["action:resource", "RESOURCE_ACTION"]}));
    workspace
        .configure(|config| config["headers"] = json!({"add": {"x-permissions": "permissions"}}));
    let stack = Stack::start(workspace);
    let me =
        |permissions: &str| get("/me").bearer(&stack.token(json!({"permissions": permissions})));
    for (written, read) in [
        ("read:tasks", "tasks:read"),
        ("TASK_READ TASKS_READ", "tasks:read"),
        ("USER_READ_ALL API_KEY_READ", "user:read_all,api_key:read"),
        ("TASK_* *:user *", "tasks:*,user:*,*"),
        ("tasks:read USER_READ USER_ROLE_SET", ""),
    ] {
        assert_eq!(stack.allow(&me(written)).upstream("x-permissions").concat(), read);
    }
    stack.configure_issuer(json!({"unknown_permissions": "reject"}));
    stack.eventually(&me("TASK_READ TASK_FLY"), 401);
    assert_contains(
        stack.deny(&me("TASK_FLY"), 401, "unknown_permission").1["detail"].as_str().unwrap(),
        "TASK_FLY",
    );
    stack.allow(&me("TASK_READ"));

    stack.configure_issuer(json!({"unknown_permissions": "ignore"}));
    stack.eventually(&me("TASK_FLY"), 200);
    let reloads = || stack.gate.process.stderr().matches("the bundle is live").count();
    let before = reloads();
    stack.write("policies/another.cedar", "// Causes a reload.");
    wait_for("a reload", || (reloads() > before).then_some(()));
    assert_eq!(stack.gate.process.stderr().matches("names an unknown permission").count(), 1);
}

#[test]
fn required_claims_are_named_in_the_log_and_not_to_the_client() {
    let stack = with_issuer(
        json!({"require": {"token_use": "access", "amr": ["mfa", "hwk"]}, "audience_claim": "client_id"}),
    );
    let tasks = |token_use: &str, client: &str| {
        get("/tasks").bearer(
            &stack
                .token(json!({"token_use": token_use, "amr": ["pwd", "mfa"], "client_id": client})),
        )
    };
    stack.allow(&tasks("access", AUDIENCE));
    stack.deny(&tasks("access", "other"), 401, "wrong_audience");
    let (reply, line) = stack.deny(&tasks("id", AUDIENCE), 401, "bad_claim");
    assert_eq!(line["detail"], r#"claim `token_use`: expected one of ["access"], found "id""#);
    assert!(!reply.body.contains("token_use"));
}

#[test]
fn an_unverified_address_is_never_passed_on_and_can_be_refused() {
    let workspace = Workspace::example();
    workspace.edit(
        "policies/api.yaml",
        "{route: GET /tasks,",
        "{route: GET /tasks, allow_unverified_email: true,",
    );
    let stack = Stack::start(workspace);
    let with = |path: &str, verified: Value| {
        get(path).bearer(&stack.token(json!({"email": "a@acme.test", "email_verified": verified})))
    };
    assert!(stack.allow(&with("/tasks/1", false.into())).upstream("x-user-email").is_empty());

    stack.configure_issuer(json!({"require_verified_email": true}));
    stack.eventually(&with("/tasks/1", Value::Null), 403);
    assert_eq!(
        stack.deny(&with("/tasks/1", "false".into()), 403, "email_not_verified").0.json()["code"],
        "email_not_verified"
    );
    assert_eq!(
        stack.allow(&with("/tasks/1", "true".into())).upstream("x-user-email"),
        ["a@acme.test"]
    );
    assert!(stack.allow(&with("/tasks", Value::Null)).upstream("x-user-email").is_empty());
}

#[test]
fn mapped_claims_become_typed_attributes_and_headers() {
    let workspace = Workspace::example();
    workspace.edit(
        "policies/api.yaml",
        "roles:\n",
        "principal: {attributes: {level: Long, regions: Set<String>}}\nroles:\n",
    );
    workspace.write("policies/level.cedar", r#"forbid (principal, action, resource) when { principal has level && principal.level < 2 };
        forbid (principal, action, resource) unless { principal has regions && principal.regions.contains("eu") };"#);
    workspace.configure_issuer(
        json!({"claims": {"attributes": {"level": ["hr", "level"], "regions": "regions"}}}),
    );
    workspace.configure(|config| {
        config["headers"] = json!({"add": {"x-regions": "attributes.regions"}})
    });
    let stack = Stack::start(workspace);
    let tasks = |level: Value, regions: Value| {
        get("/tasks").bearer(&stack.token(json!({"hr": {"level": level}, "regions": regions})))
    };
    assert_eq!(
        stack
            .allow(&tasks(2.into(), json!(["eu", "a,b"])).header("x-regions", "forged"))
            .upstream("x-regions"),
        ["eu,a%2Cb"]
    );
    stack.deny(&tasks("1".into(), "eu".into()), 403, "forbidden_by_policy");
    stack.deny(&tasks(2.into(), "us".into()), 403, "forbidden_by_policy");
    stack.deny(&tasks("low".into(), "eu".into()), 401, "bad_claim");
}

#[test]
fn a_route_can_take_any_caller_or_be_public_with_an_identity() {
    let workspace = Workspace::example();
    workspace.edit("policies/api.yaml", "routes:\n", "routes:\n  - {route: GET /me, authenticated: true}\n  - {route: GET /home, public: true, identify: true}\n");
    workspace.edit(
        "policies/api.yaml",
        "Query.version: {public: true}",
        "Query.version: {authenticated: true}",
    );
    let stack =
        Stack::with_filter(workspace, &json!({"with_request_body": {"max_request_bytes": 65536}}));
    let nobody = stack.token(json!({"roles": null}));
    let version = post("/graphql").body("application/graphql", "{ version }");
    for call in [get("/me"), version] {
        assert_eq!(stack.allow(&call.clone().bearer(&nobody)).upstream("x-tenant-id"), ["acme"]);
        stack.deny(&call, 401, "no_credential");
    }
    let home = get("/home").header("x-user-id", "forged");
    assert_eq!(stack.allow(&home.clone().bearer(&nobody)).upstream("x-user-id"), ["alice"]);
    for call in [home.clone(), home.bearer(&stack.token(json!({"exp": 1})))] {
        assert!(stack.allow(&call).upstream("x-user-id").is_empty());
    }
    stack.edit("policies/api.yaml", "GET /me,", "GET /me, tenant: query.org,");
    assert_contains(
        &stack.run("validate policies").expect(1).stderr,
        "takes no permission, tenant",
    );
}

#[test]
fn a_token_that_is_signed_for_another_purpose_is_no_credential() {
    let stack = with_issuer(json!({}));
    let typed = |media_type: &str, changes: Value| {
        get("/tasks").bearer(
            &stack.signer().sign(&json!({"alg": "ES256", "typ": media_type}), &claims(changes)),
        )
    };
    let logout = json!({"events": {"http://schemas.openid.net/event/backchannel-logout": {}}});
    stack.allow(&typed("JWT", json!({"events": {"other": {}}})));
    stack.deny(&typed("JWT", logout), 401, "bad_claim");
    stack.deny(&typed("application/Logout+JWT", json!({})), 401, "bad_claim");

    stack.configure_issuer(json!({"token_type": "at+jwt"}));
    stack.eventually(&typed("JWT", json!({})), 401);
    stack.allow(&typed("application/at+jwt", json!({})));
}

#[test]
fn a_token_that_is_bound_to_a_key_is_no_bearer_token() {
    let stack = with_issuer(json!({}));
    let bound = get("/tasks").bearer(&stack.token(json!({"cnf": {"x5t#S256": "abc"}})));
    stack.deny(&bound, 401, "bad_claim");
    stack.configure_issuer(json!({"insecure_accept_bound_tokens": true}));
    stack.eventually(&bound, 200);
}

#[test]
fn a_stand_in_for_the_audience_does_not_excuse_a_foreign_one() {
    let stack = with_issuer(json!({"audience_claim": "client_id"}));
    let call = |client: &str, audience: Value| {
        get("/tasks").bearer(&stack.token(json!({"client_id": client, "aud": audience})))
    };
    stack.allow(&call(AUDIENCE, Value::Null));
    stack.allow(&call(AUDIENCE, AUDIENCE.into()));
    stack.deny(&call(AUDIENCE, "another-api".into()), 401, "wrong_audience");
    stack.deny(&call("another-client", AUDIENCE.into()), 401, "wrong_audience");
}

#[test]
fn a_claim_that_is_hidden_does_not_count_as_absent() {
    let workspace = Workspace::with_bundle(
        "resources: {tasks: {actions: [list]}}
principal: {attributes: {blocked: Bool, teams: Set<String>}}
routes: [{route: GET /tasks, permission: 'tasks:list'}]",
        "permit (principal, action, resource) unless { principal has blocked && principal.blocked };",
    );
    workspace.configure_issuer(json!({"claims": {
        "attributes": {"blocked": ["profile", "blocked"], "teams": "wids"},
        "tenant": ["org", "id"],
        "email": ["contact", "email"],
    }}));
    let stack = Stack::start(workspace);
    let with = |member: &str| {
        let claims = claims(json!({})).to_string().replacen('{', &format!("{{{member},"), 1);
        get("/tasks").bearer(&stack.signer().sign(&json!({"alg": "ES256"}), &claims))
    };
    for absent in [r#""profile":{}"#, r#""profile":[]"#, r#""profile":null"#, r#""other":"\ud83d""#]
    {
        stack.allow(&with(absent));
    }
    stack.deny(&with(r#""profile":{"blocked":true}"#), 403, "not_permitted");
    for hidden in [
        r#""profile":{"blocked":true,"name":"\ud83d"}"#,
        r#""profile":"{\"blocked\":true}""#,
        r#""org":{"id":"acme","size":1e999}"#,
        r#""contact":{"email":"a@b.test","name":"\ud83d"}"#,
    ] {
        stack.deny(&with(hidden), 401, "bad_claim");
    }
    assert_eq!(stack.send(&with(r#""_claim_names":{"wids":"src1"}"#)).0.status, 401);
}

#[test]
fn a_membership_that_is_denied_or_a_scope_that_is_joined_lets_nobody_in() {
    let workspace = Workspace::with_bundle(
        "resources: {tasks: {actions: [list]}}
routes: [{route: 'GET /{org}', permission: 'tasks:list', tenant: path.org}]",
        r#"permit (principal, action, resource) when { principal has tenant && resource in principal.tenant }
        unless { principal.scopes.contains("restricted") };"#,
    );
    workspace.configure_issuer(json!({"claims": {"memberships": "orgs"}}));
    let stack = Stack::start(workspace);
    for (claims, status) in [
        (json!({"orgs": {"globex": []}, "scope": ["openid email"]}), 200),
        (json!({"orgs": {"globex": true}}), 200),
        (json!({"orgs": {"globex": false}}), 403),
        (json!({"orgs": {"globex": null}}), 403),
        (json!({"orgs": {"globex": []}, "scope": ["openid restricted"]}), 401),
        (json!({"orgs": {"globex": []}, "_claim_names": {"scope": "src1"}}), 401),
        (json!({"_claim_names": {"orgs": "src1"}}), 401),
    ] {
        let call = get("/globex").bearer(&stack.token(claims.clone()));
        assert_eq!(stack.send(&call).0.status, status, "{claims}");
    }
}
