use super::*;

fn with_delete_route(settings: Value) -> Workspace {
    let workspace = Workspace::example();
    let route = "routes:\n  - {route: 'DELETE /orgs/{org}/tasks', permission: 'tasks:delete', tenant: path.org}\n";
    workspace.edit("policies/api.yaml", "routes:\n", route);
    workspace.configure_issuer(settings);
    workspace
}

/// The statuses for reading and for deleting in each of acme, globex and initech.
fn reach(stack: &Stack, token: &str) -> [[u16; 2]; 3] {
    ["acme", "globex", "initech"].map(|org| {
        ["GET", "DELETE"]
            .map(|m| stack.send(&call(m, &format!("/orgs/{org}/tasks")).bearer(token)).0.status)
    })
}

const ALL: [u16; 2] = [200, 200];
const READS: [u16; 2] = [200, 403];
const NONE: [u16; 2] = [403, 403];

#[test]
fn a_member_has_only_the_roles_of_the_tenant_that_the_request_acts_in() {
    let stack = Stack::start(with_delete_route(json!({"claims": {"memberships": "orgs"}})));
    for (changes, expected) in [
        (
            json!({"roles": ["admin"], "permissions": ["*"], "orgs": {"globex": ["viewer"]}}),
            [ALL, READS, NONE],
        ),
        (
            json!({"tenant": null, "roles": ["admin"], "orgs": [{"id": "acme", "roles": "viewer"}, {"id": "globex", "roles": ["admin"]}]}),
            [READS, ALL, NONE],
        ),
        (
            json!({"roles": null, "orgs": {"acme": {"roles": ["super_admin", "viewer"]}}}),
            [READS, NONE, NONE],
        ),
        (json!({"roles": ["super_admin"], "orgs": {"globex": "viewer"}}), [ALL; 3]),
    ] {
        assert_eq!(reach(&stack, &stack.token(changes.clone())), expected, "{changes}");
    }
    let member_of = |orgs| stack.token(json!({"tenant": null, "roles": ["admin"], "orgs": orgs}));
    let reply = stack.allow(&get("/tasks").bearer(&member_of(json!({"globex": "viewer"}))));
    assert_eq!(
        ["x-tenant-id", "x-user-roles"].map(|name| reply.upstream(name).concat()),
        ["globex", "viewer"]
    );
    stack.deny(
        &get("/tasks").bearer(&member_of(json!({"acme": "viewer", "globex": "viewer"}))),
        403,
        "forbidden_by_policy",
    );
    stack.deny(&get("/tasks").bearer(&member_of("acme".into())), 401, "bad_claim");
}

#[test]
fn a_list_of_tenants_shares_the_roles_and_entity_data_gives_memberships_too() {
    let workspace = with_delete_route(json!({}));
    let uid = |kind: &str, id: &str| json!({"type": kind, "id": id});
    let membership = json!({"tenant": uid("Tenant", "initech"), "role": uid("Role", "viewer")});
    let carol = json!({"uid": uid("User", "carol"), "attrs": {"memberships": [membership]}, "parents": [uid("Role", "admin")]});
    workspace.write("policies/entities.json", json!([carol]).to_string());
    let stack = Stack::start(workspace);
    assert_eq!(
        reach(&stack, &stack.token(json!({"tenant": ["acme", "globex"]}))),
        [READS, READS, NONE]
    );
    assert_eq!(reach(&stack, &stack.token(json!({"sub": "carol"}))), [ALL, NONE, READS]);
}

#[test]
fn a_second_tenant_in_the_token_does_not_shed_what_entity_data_says() {
    let workspace = Workspace::example();
    workspace.edit(
        "policies/api.yaml",
        "roles:\n",
        "principal: {attributes: {suspended: Bool}}\nroles:\n",
    );
    workspace.write(
        "policies/ban.cedar",
        "forbid (principal, action, resource) when { principal has suspended };",
    );
    let attributes = json!({"tenant": {"type": "Tenant", "id": "acme"}, "suspended": true});
    workspace.write(
        "policies/entities.json",
        json!([{"uid": {"type": "User", "id": "alice"}, "attrs": attributes, "parents": []}])
            .to_string(),
    );
    let stack = Stack::start(workspace);
    let token = stack.token(json!({"tenant": ["acme", "globex"]}));
    stack.deny(&get("/orgs/acme/tasks").bearer(&token), 403, "forbidden_by_policy");
    stack.allow(&get("/orgs/globex/tasks").bearer(&token));
}

#[test]
fn roles_can_hold_on_single_projects() {
    let api = "resources: {projects: {actions: [read]}}
roles: {viewer: {}, admin: {inherits: viewer}, guest: {}}
principal: {member_of: Project}
routes: [{route: 'GET /projects/{id}', permission: 'projects:read', id: path.id}]";
    let policy = r#"permit (principal, action == Action::"projects:read", resource)
        when { principal.memberships.contains({resource: resource, role: Role::"viewer"}) };"#;
    let workspace = Workspace::with_bundle(api, policy);
    workspace.configure_issuer(json!({"claims": {"resource_memberships": {"claim": "projects", "id": "name", "roles": "role"}}}));
    let listed = json!({"resource": {"type": "Project", "id": "c"}, "role": {"type": "Role", "id": "viewer"}});
    workspace.write("policies/entities.json", json!([{"uid": {"type": "User", "id": "alice"}, "attrs": {"memberships": [listed]}, "parents": []}]).to_string());
    let stack = Stack::start(workspace);
    let token = stack.token(json!({"roles": ["admin"], "projects": [{"name": "a", "role": "admin"}, {"name": "b", "role": "guest"}]}));
    let statuses = ["a", "b", "c", "d"]
        .map(|id| stack.send(&get(&format!("/projects/{id}")).bearer(&token)).0.status);
    assert_eq!(statuses, [200, 403, 200, 403]);
}

#[test]
fn a_tenants_own_provider_cannot_reach_beyond_its_tenant() {
    let workspace = with_delete_route(json!({"tenant": "acme", "claims": {"memberships": "orgs"}}));
    workspace.edit("policies/api.yaml", "roles:\n", "roles:\n  support: {inherits: super_admin}\n");
    let in_role = |kind: &str, id: &str| json!({"uid": {"type": kind, "id": id}, "attrs": {}, "parents": [{"type": "Role", "id": "super_admin"}]});
    workspace.write(
        "policies/entities.json",
        json!([in_role("Group", "ops"), in_role("User", "root")]).to_string(),
    );
    let stack = Stack::start(workspace);
    let greedy = stack.token(json!({
        "tenant": null, "roles": ["super_admin", "support", "admin"], "groups": ["ops"],
        "orgs": {"globex": "admin"}, "permissions": ["cedargate.status:read"],
    }));
    assert_eq!(reach(&stack, &greedy), [ALL, NONE, NONE]);
    assert_eq!(get("/status").bearer(&greedy).send(stack.gate.admin).status, 403);
    stack.deny(&get("/tasks").bearer(&stack.token(json!({"tenant": "globex"}))), 401, "bad_claim");
    stack.deny(&get("/tasks").bearer(&stack.token(json!({"sub": "root"}))), 401, "bad_claim");

    stack.configure_issuer(
        json!({"allowed_roles": ["viewer"], "allowed_permissions": ["tasks:list", "steps:*"]}),
    );
    stack.eventually(&get("/tasks").bearer(&greedy), 403);
    let wildcard = stack.token(json!({"roles": ["admin"], "permissions": ["*"]}));
    assert_eq!(reach(&stack, &wildcard), [READS, NONE, NONE]);
    stack.allow(&post("/tasks/1/steps/2/cancel").bearer(&wildcard));

    stack.configure_issuer(json!({"tenant": null, "allowed_permissions": null}));
    stack.eventually(&get("/tasks").bearer(&wildcard), 403);
    stack.deny(&get("/tasks").bearer(&stack.token(json!({"sub": "root"}))), 401, "bad_claim");
    stack.deny(
        &get("/tasks").bearer(&stack.token(json!({"roles": null, "groups": ["ops"]}))),
        403,
        "not_permitted",
    );

    stack.configure_issuer(json!({"tenant": "acme", "allowed_roles": ["super_admin"]}));
    stack.eventually(&get("/orgs/globex/tasks").bearer(&greedy), 200);
}

#[test]
fn a_thousand_issuers_each_keep_their_own_tenant_and_subjects() {
    let workspace = Workspace::example();
    let issuer = |n: usize| json!({"name": format!("t{n}"), "issuer": format!("iss{n}"), "audience": AUDIENCE, "tenant": format!("t{n}"), "jwks_file": "keys/jwks.json"});
    workspace
        .configure(|config| config["jwt"].as_array_mut().unwrap().extend((0..1000).map(issuer)));
    let stack = Stack::start(workspace);
    let token = stack.token(json!({"iss": "iss999", "tenant": null}));
    assert_eq!(
        stack.allow(&get("/orgs/t999/tasks").bearer(&token)).upstream("x-user-id"),
        ["t999::alice"]
    );
    stack.deny(&get("/orgs/t998/tasks").bearer(&token), 403, "forbidden_by_policy");
}
