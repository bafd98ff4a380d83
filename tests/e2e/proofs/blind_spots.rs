//! Where the solver's picture of a request could differ from the engine's.

use super::*;

const ISOLATION: &str = r#"forbid (principal, action, resource)
    unless { principal has tenant && resource in principal.tenant } unless { principal in Role::"support" };
    permit (principal in Role::"viewer", action == Action::"docs:read", resource);"#;

const VOCABULARY: &str = "resources:
  folders: {actions: [admin, read]}
  docs: {actions: [read, export], attributes: {secret: Bool}}
roles: {viewer: {}, editor: {inherits: viewer}, admin: {inherits: editor}, support: {cross_tenant: true, inherits: viewer}}
";

const ROUTES: &str = "routes:
  - {route: 'GET /docs/{id}', permission: ['docs:read'], id: path.id, tenant: {from: query.org, optional: true}}
";

fn workspace(more_api: &str, more_policies: &str) -> Workspace {
    Workspace::with_bundle(
        &format!("{VOCABULARY}{ROUTES}{more_api}"),
        &format!("{ISOLATION}{more_policies}"),
    )
}

/// Makes the edit, after which `diff --fail-on wider` must fail and give this reason.
#[track_caller]
fn assert_not_waved_through(
    workspace: &Workspace,
    (file, from, to): (&str, &str, &str),
    why: &str,
) {
    workspace.copy_from(&workspace.path("policies"), "old");
    workspace.edit(&format!("policies/{file}"), from, to);
    assert_contains(&solve(workspace, "diff old policies --fail-on wider").expect(1).stdout, why);
}

#[test]
fn a_membership_that_names_a_cross_tenant_role_gives_nothing_so_mending_it_is_wider() {
    let workspace = workspace("", "");
    let membership = json!({"tenant": {"type": "Tenant", "id": "globex"}, "role": {"type": "Role", "id": "support"}});
    let ada = json!([{"uid": {"type": "User", "id": "ada"}, "parents": [], "attrs": {"memberships": [membership]}}]);
    workspace.write("policies/entities.json", ada.to_string());
    assert_contains(&workspace.run("validate policies").expect(0).stderr, "by a membership");
    assert_not_waved_through(&workspace, ("entities.json", "support", "viewer"), "is now viewer");
}

#[test]
fn undeclaring_a_permission_can_empty_a_credentials_list() {
    let scoped = "permit (principal, action, resource) when { principal.permissions.isEmpty() };";
    let edit = ("api.yaml", "[read, export]", "[read]");
    assert_not_waved_through(&workspace("", scoped), edit, "UNKNOWN  permissions");

    let usual = workspace(
        "",
        "permit (principal, action, resource) when { action in principal.permissions };",
    );
    usual.copy_from(&usual.path("policies"), "old");
    usual.edit("policies/api.yaml", edit.1, edit.2);
    solve(&usual, "diff old policies --fail-on wider").expect(0);
}

#[test]
fn declaring_a_role_counts_where_entity_data_can_hold_one() {
    let readers = "permit (principal, action, resource) when { resource has readers && principal in resource.readers };";
    let workspace = workspace("", readers);
    workspace.edit("policies/api.yaml", "secret: Bool", "readers: Set<Role>");
    assert_not_waved_through(
        &workspace,
        ("api.yaml", "roles: {", "roles: {auditor: {}, "),
        "UNKNOWN  roles",
    );
}

#[test]
fn a_context_field_that_only_authzen_leaves_out_is_not_assumed_present() {
    let guarded =
        workspace("", r#"forbid (principal, action, resource) when { context.path like "/x*" };"#);
    let edit = ("main.cedar", "context.path", "context has path && context.path");
    assert_not_waved_through(&guarded, edit, "AuthZEN");

    let leaky = workspace("", "");
    leaky.edit("policies/main.cedar", "unless {", "when { context has path } unless {");
    assert_contains(&solve(&leaky, "prove policies").expect(1).stdout, "UNKNOWN tenants");
}

#[test]
fn one_more_permission_can_move_a_request_whose_tenant_is_optional() {
    let edit = ("api.yaml", "['docs:read']", "['docs:read', 'folders:read']");
    assert_not_waved_through(&workspace("", ""), edit, "WIDER    GET /docs/{id}");
}

#[test]
fn a_permission_frees_a_nested_field_from_the_callers_own_tenant() {
    let endpoint = "graphql:
  - path: /graphql
    schema: schema.graphql
    fields:
      Query.info: {public: true}
      Query.doc: {permission: 'docs:read', tenant: args.org}
      Info.secret: {authenticated: true}
";
    for rule in ["{authenticated: true}", "{public: true}"] {
        let workspace = workspace(endpoint, "");
        let schema = "type Query { info: Info doc(org: ID): ID } type Info { secret: ID }";
        workspace.write("policies/schema.graphql", schema);
        assert_not_waved_through(
            &workspace,
            ("api.yaml", rule, "'docs:read'"),
            "another field names",
        );
    }
}

#[test]
fn every_principal_has_memberships_whatever_the_schema_says() {
    let edit = ("main.cedar", "false", "principal has memberships");
    let workspace = workspace("", "permit (principal, action, resource) when { false };");
    assert_not_waved_through(&workspace, edit, "WIDER    docs:read");
}

#[test]
fn a_permission_does_not_stand_in_for_one_under_another_wildcard() {
    let policy = r#"permit (principal, action in Action::"*", resource)
        when { principal.permissions.contains(action) || Action::"folders:admin" in principal.permissions };"#;
    let workspace = workspace("", policy);
    workspace.edit("policies/api.yaml", ", attributes: {secret: Bool}", "");
    let edit =
        ("main.cedar", "principal.permissions.contains(action)", "action in principal.permissions");
    assert_not_waved_through(&workspace, edit, "WIDER    docs:export");
}

#[test]
fn the_matrix_keeps_inheritance_for_a_role_as_a_value_and_warns_of_audit_mode() {
    let policy = r#"permit (principal, action == Action::"docs:export", resource) when {
        principal in (if resource has secret && resource.secret then Role::"editor" else Role::"viewer") };"#;
    let audited = "  - {route: GET /folders, permission: 'folders:read', mode: audit}\n";
    let output = solve(&workspace(audited, policy), "matrix policies --format json").expect(0);
    let row = json!({"viewer": "conditional", "editor": "always", "admin": "always", "support": "conditional"});
    assert_eq!(output.json()["docs:export"], row);
    assert_contains(&output.stderr, "`GET /folders` is in audit mode");
}
