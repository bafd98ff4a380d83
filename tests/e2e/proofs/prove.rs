use super::*;

/// The first counterexample of the one claim that fails.
fn broken(workspace: &Workspace, claim: &str) -> Value {
    let result = solve(workspace, "prove policies --format json").expect(1).json();
    let failing = Vec::from_iter(
        result["claims"].as_array().unwrap().iter().filter(|claim| claim["verdict"] != "proved"),
    );
    assert!(failing.len() == 1 && failing[0]["verdict"] == "failed", "{result:#}");
    assert_contains(failing[0]["claim"].as_str().unwrap(), claim);
    failing[0]["counterexamples"][0]["example"].clone()
}

#[test]
fn every_example_bundle_is_proved_with_no_warning() {
    for bundle in std::fs::read_dir(repository("policies")).unwrap() {
        let workspace = Workspace::with_example(bundle.unwrap().file_name().to_str().unwrap());
        let result = solve(&workspace, "prove policies --format json").expect(0).json();
        assert!(
            result["claims"][0]["claim"] == "tenants are isolated"
                && result["warnings"] == json!([]),
            "{result:#}"
        );
    }
}

#[test]
fn each_weakening_of_isolation_is_caught_with_a_request_that_shows_it() {
    solve(&small(), "prove policies").expect(0);
    let exception = r#"unless { principal in Role::"super_admin" }"#;
    for (weaker, sign) in [
        ("when { false }", "/orgs/globex/docs/"),
        (r#"unless { principal in Role::"editor" }"#, r#""roles":["editor"]"#),
        ("unless { principal is ApiKey }", "api_key"),
        ("when { principal has tenant }", "/orgs/acme/docs/"),
        (
            "unless { resource has owner && resource.owner == principal }",
            r#""owner":{"type":"User","id":"alice""#,
        ),
        (r#"unless { principal in Group::"support" }"#, r#""groups":["support"]"#),
        ("unless { principal has level && principal.level == 7 }", r#""level":7"#),
        ("unless { context.weekday == 6 }", "2026-01-10"),
        (
            r#"unless { context has client_address && context.client_address == ip("10.0.0.1") }"#,
            "10.0.0.1",
        ),
    ] {
        let workspace = small();
        workspace.edit("policies/main.cedar", exception, weaker);
        assert_contains(&broken(&workspace, "isolated").to_string(), sign);
    }
}

#[test]
fn a_counterexample_is_a_test_that_fails_until_the_policy_is_mended() {
    let workspace = Workspace::example();
    let isolation = workspace.read("policies/tenants.cedar");
    workspace.edit("policies/tenants.cedar", "when { resource has tenant }", "when { false }");
    std::fs::remove_dir_all(workspace.path("policies/tests")).unwrap();
    workspace.write(
        "policies/tests/found.yaml",
        solve(&workspace, "prove policies --format tests").expect(1).stdout,
    );
    assert_contains(&workspace.run("test policies").expect(1).stdout, "cases: 0 passed");
    workspace.write("policies/tenants.cedar", isolation);
    workspace.run("test policies").expect(0);
}

#[test]
fn invariants_are_proved_or_refuted_and_never_enforced() {
    let invariants = r#"
        @id("writers") forbid (principal, action == Action::"docs:write", resource) unless { principal in Role::"editor" };
        @id("readers") permit (principal in Role::"editor", action == Action::"docs:read", resource)
        when { principal has tenant && resource has tenant && principal.tenant == resource.tenant };"#;
    let with_invariants = |file: &str, from: &str, to: &str| {
        let workspace = small();
        workspace.write("policies/invariants/own.cedar", invariants);
        workspace.edit(file, from, to);
        workspace
    };
    solve(&with_invariants("policies/api.yaml", "roles", "roles"), "prove policies").expect(0);
    let widened =
        with_invariants("policies/main.cedar", r#"action == Action::"docs:read""#, "action");
    assert_eq!(broken(&widened, "`writers`: never")["caller"]["roles"], json!(["viewer"]));
    widened.run("explain --bundle policies PUT /docs/1 --role viewer --tenant acme").expect(0);
    let narrowed = with_invariants(
        "policies/main.cedar",
        "@id(\"viewer\")",
        "forbid (principal is Service, action, resource);",
    );
    assert_eq!(broken(&narrowed, "`readers`: always")["caller"]["auth_method"], "mtls");

    let misspelt = with_invariants("policies/invariants/own.cedar", "editor", "editr");
    assert_contains(&solve(&misspelt, "prove policies").expect(1).stderr, "did you mean `editor`");
    let empty = with_invariants(
        "policies/invariants/own.cedar",
        "unless {",
        "when { context.weekday == 8 } unless {",
    );
    assert_contains(&solve(&empty, "prove policies").expect(1).stdout, "may describe no request");
}

#[test]
fn the_solver_keeps_to_the_declared_inheritance() {
    let workspace = small();
    let policies = r#"permit (principal, action == Action::"folders:read", resource) when { principal.memberships.contains({resource: resource, role: Role::"viewer"}) };"#;
    let invariant = r#"permit (principal, action == Action::"folders:read", resource)
        when { principal.memberships.contains({resource: resource, role: Role::"editor"}) && principal has tenant && resource in principal.tenant };"#;
    workspace.write("policies/members.cedar", policies);
    workspace.write("policies/invariants/own.cedar", invariant);
    solve(&workspace, "prove policies").expect(0);
    workspace.edit("policies/api.yaml", "{inherits: [viewer]}", "{}");
    assert_eq!(
        broken(&workspace, "always allowed")["caller"]["memberships"][0]["roles"],
        json!(["editor"])
    );
}

#[test]
fn a_policy_that_can_fail_is_found() {
    let with = |condition: &str| {
        let workspace = small();
        workspace.write(
            "policies/more.cedar",
            format!("forbid (principal, action, resource is Doc) when {{ {condition} }};"),
        );
        workspace
    };
    let overflow = with("principal has level && principal.level + 1 > 5");
    assert_eq!(broken(&overflow, "no policy can fail")["caller"]["attributes"]["level"], i64::MAX);
    solve(&with("context.weekday + 1 > 5"), "prove policies").expect(0);
    let unlisted = with("resource has owner && resource.owner.scopes.isEmpty()");
    assert_contains(
        &solve(&unlisted, "prove policies").expect(1).stdout,
        "UNKNOWN no policy can fail",
    );
}

#[test]
fn it_warns_of_policies_without_effect() {
    let workspace = small();
    let idle = r#"
        @id("twice") permit (principal in Role::"editor", action == Action::"docs:read", resource);
        @id("never") permit (principal in Role::"editor", action, resource) unless { principal in Role::"viewer" };"#;
    workspace.write("policies/idle.cedar", idle);
    let warnings =
        solve(&workspace, "prove policies --format json").expect(0).json()["warnings"].take();
    let messages = Vec::from_iter(
        warnings.as_array().unwrap().iter().map(|warning| warning["message"].as_str().unwrap()),
    );
    assert!(
        messages.len() == 2
            && messages[0].starts_with("`twice` adds nothing")
            && messages[1] == "`never` can never apply",
        "{messages:?}"
    );
}

#[test]
fn a_route_in_audit_mode_is_not_proved_isolated() {
    let workspace = small();
    workspace.edit("policies/api.yaml", "tenant: path.org", "mode: audit, tenant: path.org");
    assert_contains(
        &solve(&workspace, "prove policies").expect(1).stdout,
        "UNKNOWN tenants are isolated",
    );
}
