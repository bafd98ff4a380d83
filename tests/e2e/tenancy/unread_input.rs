use super::*;

#[test]
fn a_file_that_looks_like_policy_and_is_not_read_gets_a_warning() {
    let entities = json!([inside(uid("User", "sue"), uid("Role", "suspended"))]).to_string();
    let ban = "forbid (principal, action, resource);";
    let unread = [
        ("app.cedarentities.json", entities.as_str()),
        ("data/users.json", &entities),
        ("app.cedarschema", "entity User;"),
        ("bans.links", "[]"),
        ("schema.json", r#"{"": {"entityTypes": {}, "actions": {}}}"#),
        ("ban.cedar.txt", ban),
        ("ban.cedars", ban),
        ("ban.yaml", ban),
        ("policies.txt", ban),
        ("users.jsonc", &entities),
        ("ban.json", r#"{"effect": "forbid", "principal": {"op": "All"}}"#),
        ("old.graphql", "type Query { a: String }"),
        ("more-routes.yaml", "routes: []"),
        ("test/cases.yaml", "version: 1\ncases: []"),
    ];
    let harmless = [
        ("README.md", ban),
        ("package.json", "{}"),
        ("kustomization.yaml", "resources: [a.yaml]"),
        ("query.graphql", "{ tasks { id } }"),
    ];
    let workspace = Workspace::example();
    let before = workspace.run("validate policies --json").expect(0).json()["problems"].take();
    assert_eq!(before, json!([]));
    for (name, text) in unread.iter().chain(&harmless) {
        workspace.write(&format!("policies/{name}"), text);
    }
    let report = workspace.run("validate policies --json").expect(0).json();
    let warned = report["problems"].as_array().unwrap().iter().map(|p| p["file"].as_str().unwrap());
    let expected = unread.map(|(name, _)| format!("policies/{name}"));
    assert_eq!(
        std::collections::BTreeSet::from_iter(warned),
        expected.iter().map(String::as_str).collect()
    );
    workspace.run("validate policies --strict").expect(1);
}

fn with_two_providers() -> Workspace {
    let workspace = workspace("");
    workspace.configure(|config| {
        let second =
            changed(config["jwt"][0].clone(), json!({"name": "partner", "issuer": "partner"}));
        config["jwt"].as_array_mut().unwrap().push(second);
    });
    workspace
}

#[test]
fn a_reload_that_would_change_whose_user_42_is_whose_is_refused() {
    let stack = start(with_two_providers());
    let original = stack.read("cedargate.yaml");
    let ids = || {
        [ISSUER, "partner"].map(|issuer| {
            let token = stack.token(json!({"iss": issuer, "sub": "42"}));
            stack.allow(&read("acme", &token)).upstream("x-user-id").concat()
        })
    };
    let count = |text: &str| stack.gate.process.stderr().matches(text).count();
    let reload = |edit: &dyn Fn(&mut Value), outcome: &str| {
        let (before, mut config) = (count(outcome), serde_yaml::from_str(&original).unwrap());
        edit(&mut config);
        stack.write("cedargate.yaml", config.to_string());
        wait_for(outcome, || (count(outcome) > before).then_some(()));
    };
    let reorder = |config: &mut Value| config["jwt"].as_array_mut().unwrap().reverse();
    let swap_names = |config: &mut Value| {
        reorder(config);
        (config["jwt"][0]["name"], config["jwt"][1]["name"]) = ("main".into(), "partner".into());
    };
    let drop_first = |config: &mut Value| drop(config["jwt"].as_array_mut().unwrap().remove(0));
    let merge = |config: &mut Value| {
        config["jwt"].as_array_mut().unwrap().pop();
        config["jwt"][0]["issuer"] = json!([ISSUER, "partner"]);
    };
    for edit in [&reorder as &dyn Fn(&mut Value), &drop_first, &swap_names, &merge] {
        reload(edit, "subject `partner::42` would become `42`");
        assert_eq!(ids(), ["42", "partner::42"]);
    }

    let replace_first = |config: &mut Value| {
        (config["jwt"][0]["name"], config["jwt"][0]["issuer"]) = ("new".into(), "new".into());
    };
    reload(&replace_first, "would get the ids of `main`'s");
    assert_eq!(ids(), ["42", "partner::42"]);

    let with_home = |config: &mut Value| {
        reorder(config);
        config["home_population"] = "main".into();
    };
    reload(&with_home, "reloaded the providers");
    assert_eq!(ids(), ["42", "partner::42"]);
    reload(&|config| config["jwt"][1]["population"] = "main".into(), "reloaded the providers");
    assert_eq!(ids(), ["42", "42"]);
}

#[test]
fn a_limited_provider_neither_takes_anothers_groups_nor_loses_a_denial_in_silence() {
    let workspace = with_two_providers();
    let deny = r#"forbid (principal in Group::"temps", action, resource);"#;
    workspace.write("policies/temps.cedar", deny);
    let warnings = || workspace.run("validate --config cedargate.yaml").expect(0).stderr;
    assert!(!warnings().contains("groups"));
    workspace.configure(|config| {
        config["jwt"][0]["allowed_roles"] = json!(["viewer"]);
        config["jwt"][0]["population"] = "staff".into();
        config["jwt"][1]["population"] = "main".into();
    });
    assert_contains(&warnings(), "which a denial needs: temps");
    assert_contains(&warnings(), "named like another's population");
    let stack = start(workspace);
    stack.allow(&read("acme", &stack.token(json!({}))));
    stack.deny(&read("acme", &stack.token(json!({"groups": ["admins"]}))), 401, "bad_claim");
}

#[test]
fn validate_warns_until_several_providers_have_explicit_populations() {
    let validate = |workspace: &Workspace, code| {
        workspace.run("validate --config cedargate.yaml").expect(code).stderr
    };
    assert!(!validate(&workspace(""), 0).contains("population"));
    let workspace = with_two_providers();
    for position in 0..2 {
        assert_contains(&validate(&workspace, 0), "give each a `population`");
        workspace.configure(|config| {
            config["jwt"][position]["population"] = format!("p{position}").into()
        });
    }
    assert!(!validate(&workspace, 0).contains("population"));
    workspace.configure(|config| config["home_population"] = "p3".into());
    assert_contains(&validate(&workspace, 1), "no provider has the population `p3`");
}

#[test]
fn a_wildcard_that_no_action_equals_and_a_tenant_without_a_name_are_reported() {
    let workspace = workspace(
        r#"forbid (principal, action, resource) when { [Action::"tasks:*", Action::"tasks:delete"].contains(action) };
        forbid (principal, action, resource) when { principal.permissions.contains(Action::"*") };"#,
    );
    let membership = json!({"tenant": uid("Tenant", ""), "role": uid("Role", "viewer")});
    let user =
        json!({"uid": uid("User", "alice"), "attrs": {"memberships": [membership]}, "parents": []});
    workspace.write("policies/entities.json", json!([user]).to_string());
    let said = workspace.run("validate policies").expect(0).stderr;
    assert_eq!(said.matches("so no action equals it").count(), 1, "{said}");
    assert_contains(&said, "a tenant without a name");
    workspace.write(
        "policies/export.cedar",
        r#"permit (principal in Role::"viewer", action, resource);"#,
    );
    let stack = start(workspace);
    stack.deny(
        &get("/export").bearer(&stack.token(json!({"tenant": null, "roles": []}))),
        403,
        "not_permitted",
    );
}
