//! What `prove` says beside its verdict on isolation.

use super::*;

const ISOLATION: &str = r#"
forbid (principal, action, resource) unless { principal has tenant && resource in principal.tenant };
permit (principal, action, resource) when { action in principal.permissions };
"#;

fn report(workspace: &Workspace) -> Value {
    solve(workspace, "prove policies --format json").expect(0).json()
}

/// Each unbound parameter, with its routes.
fn unbound(workspace: &Workspace) -> Value {
    let all = report(workspace)["unbound_parameters"].take();
    let each = all.as_array().unwrap().iter();
    each.map(|one| (one["parameter"].as_str().unwrap(), one["routes"].clone())).collect()
}

#[test]
fn an_imported_api_that_names_no_tenant_is_not_called_isolated() {
    let workspace = Workspace::with_bundle("", ISOLATION);
    let paths = json!({"/accounts/{accountId}/books": {"get": {}}});
    workspace.write("openapi.json", json!({"openapi": "3.0.3", "paths": paths}).to_string());
    let import = |options: &str| {
        let api = workspace.run(&format!("import openapi openapi.json {options}")).expect(0).stdout;
        workspace.write("policies/api.yaml", api);
    };
    let abroad = "explain --bundle policies /accounts/globex/books --tenant acme --permission *";

    import("");
    workspace.run(abroad).expect(0);
    let text = solve(&workspace, "prove policies").expect(0).stdout;
    assert!(!text.contains("tenants are isolated"), "{text}");
    assert_contains(&text, "NO route or field names one");
    assert_contains(&text, "path.accountId (other resources are nested under it): GET /accounts/");
    assert_contains(
        &solve(&workspace, "prove policies --strict").expect(1).stdout,
        "FAILED  these",
    );

    import("--tenant-parameter accountId");
    workspace.run(abroad).expect(1);
    let text = solve(&workspace, "prove policies --strict").expect(0).stdout;
    assert_contains(&text, "proved  tenants are isolated\n  name a tenant: 1 route\n");
}

#[test]
fn the_scope_counts_every_route_and_root_field() {
    let more = "  - {route: GET /me, authenticated: true}
graphql:
  - path: /graphql
    fields:
      Query.doc: {permission: 'docs:read', tenant: args.org}
      Query.mine: 'docs:read'
      Query.me: {authenticated: true}
      Query.version: {public: true}
";
    let scope = report(&Workspace::with_bundle(&format!("{API}{more}"), POLICIES))["scope"].take();
    let expected = json!({
        "names_tenant": {"routes": 1, "fields": 1, "operations": 0},
        "own_tenant": {"routes": 3, "fields": 1, "operations": 0},
        "authenticated": {"routes": 1, "fields": 1, "operations": 0},
        "public": {"routes": 1, "fields": 1, "operations": 0},
    });
    assert_eq!(scope, expected);
}

#[test]
fn a_parameter_that_may_be_a_tenant_is_listed_until_it_is_bound_or_reviewed() {
    let with = |more: &str| Workspace::with_bundle(&format!("{API}{more}\n"), POLICIES);
    for (route, keys, parameter) in [
        ("GET /orgs/{org}", "", "path.org"),
        ("GET /orgs/{slug}", "", "path.slug"),
        ("GET /billing/{org}", "", "path.org"),
        ("GET /site", "host: '{org}.example.com', ", "host.org"),
        ("GET /teams/{team}/docs", "", "path.team"),
        ("GET /site", "host: '{site}.example.com', ", "host.site"),
    ] {
        let line =
            |more: &str| format!("  - {{route: '{route}', {keys}{more}permission: 'docs:read'}}");
        let listed = unbound(&with(&line("")));
        assert_contains(listed[parameter][0].as_str().unwrap_or(&listed.to_string()), route);
        for mended in [
            line(&format!("tenant: {parameter}, ")),
            line(&format!("not_tenant: [{parameter}], ")),
            format!("{}\nnot_tenant: [{parameter}]", line("")),
        ] {
            solve(&with(&mended), "prove policies --strict").expect(0);
        }
    }
    let inside = "  - {route: 'GET /orgs/{org}/teams/{team}/docs', permission: 'docs:read', tenant: path.org}";
    assert_eq!(unbound(&with(inside)), json!({}));
    let misspelt =
        "  - {route: 'GET /teams/{team}/docs', permission: 'docs:read', not_tenant: [path.taem]}";
    assert_contains(&with(misspelt).run("validate policies").expect(1).stderr, "taem");
    assert_contains(
        &with("not_tenant: [path.gone]").run("validate policies").expect(0).stderr,
        "path.gone",
    );
}

#[test]
fn a_field_that_ignores_the_tenant_argument_of_its_siblings_is_listed() {
    let endpoint = "graphql:
  - path: /graphql
    schema: schema.graphql
    fields:
      Query.doc: {permission: 'docs:read', tenant: args.org}
      Query.docs: 'docs:read'
  - path: /v2/graphql
    schema: schema.graphql
    tenant: {from: header.x-org, optional: true}
    fields: {Query.doc: 'docs:read'}
";
    let workspace = Workspace::with_bundle(&format!("{API}{endpoint}"), POLICIES);
    workspace
        .write("policies/schema.graphql", "type Query { doc(org: ID): ID docs(org: ID): [ID] }");
    assert_eq!(
        unbound(&workspace),
        json!({"args.org": ["GraphQL /graphql Query.docs", "GraphQL /v2/graphql Query.doc"]})
    );
}

#[test]
fn every_example_bundle_passes_strict() {
    for bundle in std::fs::read_dir(repository("policies")).unwrap() {
        let workspace = Workspace::with_example(bundle.unwrap().file_name().to_str().unwrap());
        solve(&workspace, "prove policies --strict").expect(0);
    }
}

#[test]
fn it_says_what_each_cross_tenant_role_can_do_abroad() {
    let workspace = small();
    workspace.edit(
        "policies/api.yaml",
        "super_admin: {}",
        "super_admin: {}, support: {cross_tenant: true, inherits: viewer}",
    );
    let exempt = r#"principal in [Role::"super_admin", Role::"support"]"#;
    workspace.edit("policies/main.cedar", r#"principal in Role::"super_admin""#, exempt);
    // Support brings no other role abroad, so it gives no editor the right to write there.
    let invariant = r#"forbid (principal, action == Action::"docs:write", resource)
        unless { principal has tenant && resource in principal.tenant } unless { principal in Role::"super_admin" };"#;
    workspace.write("policies/invariants/own.cedar", invariant);
    assert_eq!(
        report(&workspace)["cross_tenant_roles"],
        json!([
            {"role": "super_admin", "alone": [], "with_other_roles": ["docs:read", "docs:write"]},
            {"role": "support", "alone": ["docs:read"], "with_other_roles": []},
        ])
    );
    let text = solve(&workspace, "prove policies").expect(0).stdout;
    assert_contains(&text, "`support` is exempt. In other tenants, alone: docs:read\n");
}
