use crate::support::*;

#[track_caller]
fn assert_shows(output: &Output, parts: &[&str]) {
    parts.iter().for_each(|part| assert_contains(&output.stdout, part));
}

#[test]
fn a_denial_says_what_was_missing() {
    let workspace = Workspace::example();
    let as_member = "--bundle policies --subject alice --tenant acme --role member";
    assert_shows(
        &workspace.run(&format!("explain POST /tasks/release-notes/cancel {as_member}")).expect(1),
        &[
            "Route     POST /tasks/{id}/cancel",
            r#"principal  User::"alice" in [Role::"member", Role::"viewer", Tenant::"acme"]"#,
            r#"action     Action::"tasks:cancel""#,
            "permit `owner-cancels` (policies/roles.cedar:",
            r#"needs resource.owner == principal  (resource.owner is User::"bob")"#,
            r#"needs principal in Role::"admin""#,
            "DENY 403 not_permitted",
        ],
    );
    assert_shows(
        &workspace
            .run(&format!("explain https://api.test/orgs/globex/tasks {as_member}"))
            .expect(1),
        &[
            "forbid `tenant-isolation` applies",
            r#"(principal.tenant is Tenant::"acme", resource.tenant is Tenant::"globex")"#,
        ],
    );
    assert_shows(
        &workspace.run(&format!("explain /task/1 {as_member}")).expect(1),
        &["the closest route is `GET /tasks"],
    );
    assert_shows(
        &workspace
            .run(&format!("explain --graphql {{task(id:1){{owner{{apiKeys}}}}}} {as_member}"))
            .expect(1),
        &["tasks:read for Query.task: allowed", "keys:list for User.apiKeys: denied"],
    );
    assert_contains(
        &workspace.run("explain /tasks --bundle policies --role membr").expect(2).stderr,
        "did you mean `member`?",
    );
}

#[test]
fn real_credentials_are_verified_as_the_server_would() {
    let workspace = Workspace::example();
    let provider = Provider::publishing(&[workspace.signer()]);
    workspace.configure_issuer(json!({"jwks_file": null, "jwks_url": provider.url}));
    let explain = |changes, more: &str| {
        workspace
            .run(&format!("explain /tasks --token {} {more}", workspace.signer().token(changes)))
    };

    let steps = explain(json!({"roles": ["viewer", "ghost"]}), "--json").expect(0).json();
    assert_eq!(
        (&steps["policies"], &steps["headers"]["x-user-id"]),
        (&json!(["viewer"]), &json!("alice"))
    );
    assert_eq!(
        steps["notes"],
        json!(["the bundle does not declare `ghost`, so it grants nothing"])
    );
    assert_shows(
        &explain(json!({"aud": "other"}), "").expect(1),
        &[r#"claim `aud`: expected one of ["tasks-api"], found "other""#],
    );
    assert_shows(&explain(json!({}), "--time 2999-01-01").expect(1), &["401 token_expired"]);
    assert_contains(&explain(json!({}), "--bundle policies").expect(2).stderr, "needs --config");

    assert_shows(
        &workspace.run("explain -X POST /process/x -H x-api-key:apk_ci7_secret").expect(0),
        &["ci7, by api_key"],
    );
    assert_shows(
        &workspace.run("explain /tasks --api-key apk_ci7_wrong").expect(1),
        &["wrong secret for key `ci7`"],
    );
}
