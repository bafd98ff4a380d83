//! Cases where two features meet and one could switch the other's denial off.

mod bodies;
mod claim_shapes;
mod own_api;
mod roles;
mod unread_input;

use crate::support::*;

const API: &str = "
resources:
  tasks: {actions: [read, delete, export], attributes: {team: Group, runner: ApiKey, runners: Set<ApiKey>}}
roles:
  viewer: {}
  admin: {inherits: viewer}
  suspended: {}
  support: {cross_tenant: true, inherits: viewer}
  super_admin: {}
principal: {attributes: {level: Long}}
routes:
  - {route: 'GET /orgs/{org}/tasks/{id}', permission: 'tasks:read', tenant: path.org, id: path.id}
  - {route: 'DELETE /orgs/{org}/tasks/{id}', permission: 'tasks:delete', tenant: path.org, id: path.id}
  - {route: GET /export, permission: 'tasks:export'}
graphql:
  - path: /graphql
    fields:
      Query.tasks: {permission: 'tasks:read', tenant: args.org}
      Query.me: {authenticated: true}
      Mutation.deleteTask: {permission: 'tasks:delete', tenant: args.org}
      Mutation.rename: {authenticated: true}
";

const POLICIES: &str = r#"
permit (principal, action, resource) when { action in principal.permissions };
permit (principal in Role::"viewer", action == Action::"tasks:read", resource);
permit (principal in Role::"admin", action, resource) unless { action == Action::"tasks:export" };
@id("suspended")
forbid (principal in Role::"suspended", action, resource);
@id("isolation")
forbid (principal, action, resource) when { resource has tenant }
unless { principal has tenant && principal.tenant == resource.tenant }
unless { principal in [Role::"support", Role::"super_admin"] };
"#;

/// The bundle above with more policies, and an issuer whose `orgs` claim gives memberships.
fn workspace(more_policies: &str) -> Workspace {
    let workspace = Workspace::with_bundle(API, &format!("{POLICIES}{more_policies}"));
    workspace.configure_issuer(
        json!({"claims": {"memberships": "orgs", "attributes": {"level": "level"}}}),
    );
    workspace.configure(|config| config["listen"]["http"] = "127.0.0.1:0".into());
    workspace
}

fn start(workspace: Workspace) -> Stack {
    Stack::with_filter(workspace, &json!({"with_request_body": {"max_request_bytes": 65536}}))
}

fn uid(kind: &str, id: &str) -> Value {
    json!({"type": kind, "id": id})
}

/// An entity with one parent and no attributes.
fn inside(child: Value, parent: Value) -> Value {
    json!({"uid": child, "attrs": {}, "parents": [parent]})
}

fn read(org: &str, token: &str) -> Call {
    get(&format!("/orgs/{org}/tasks/1")).bearer(token)
}

fn delete(org: &str, token: &str) -> Call {
    call("DELETE", &format!("/orgs/{org}/tasks/1")).bearer(token)
}

fn post_json(path: &str, token: &str, body: Value) -> Call {
    post(path).bearer(token).body("application/json", body.to_string())
}
