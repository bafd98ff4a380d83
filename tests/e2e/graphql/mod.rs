mod loading;
mod operations;
mod real_servers;
mod requests;

use crate::support::*;

const SDL: &str = r#"
schema { query: Root, mutation: Mutation }
scalar Upload
interface Node { id: ID! }
interface Owned { owner: User }
union Found = Task | Secret | User
type Root {
  version: String
  task(id: ID!, org: ID = "acme"): Task
  tasks(ids: [ID!] = ["first"]): [Task]
  node: Node
  search: [Found]
  unmapped: String
}
type Mutation {
  cancelTask(id: ID!): Task
  move(input: Move!): Payload
  attach(file: Upload!): String
}
input Move { items: [Item!]!, org: ID = "acme" }
input Item { id: ID = "default" }
type Payload { query: Root }
type Task implements Node & Owned { id: ID!, title: String, owner: User, secrets: [Secret], parent(id: ID!): Task }
type Secret implements Node & Owned { id: ID!, owner: User }
type User implements Node { id: ID!, name: String, apiKeys: [String], nodes: [Node], things: [Owned] }
"#;

const API: &str = "
resources:
  tasks: {actions: [read, list, cancel, update, attach, watch]}
  secrets: {actions: [read]}
  keys: {actions: [list]}
  people: {actions: [read]}
roles: {viewer: {}, admin: {}}
routes:
  - {route: ANY /**, public: true}
graphql:
  - path: /graphql
    schema: schema.graphql
    fields:
      Query.version: {public: true}
      Query.task: {permission: 'tasks:read', id: args.id, tenant: args.org}
      Query.tasks: {permission: 'tasks:read', id: args.ids}
      Query.node: 'tasks:list'
      Query.search: 'tasks:list'
      Mutation.cancelTask: {permission: 'tasks:cancel', id: args.id}
      Mutation.move: {permission: ['tasks:read', 'tasks:update'], id: args.input.items.id, tenant: args.input.org}
      Mutation.attach: 'tasks:attach'
      Task.parent: {permission: 'tasks:read', id: args.id}
      Owned.owner: 'people:read'
      User.apiKeys: 'keys:list'
    types:
      Secret: 'secrets:read'
";

const POLICIES: &str = r#"
permit (principal, action, resource) when { action in principal.permissions };
permit (principal in Role::"admin", action in Action::"*", resource);
permit (principal in Role::"viewer", action in [Action::"tasks:read", Action::"tasks:list", Action::"people:read"], resource);
forbid (principal, action, resource == Task::"13") unless { principal in Role::"admin" };
forbid (principal, action, resource) when { resource has tenant }
unless { principal has tenant && principal.tenant == resource.tenant };
"#;

/// `more` adds keys to the endpoint.
fn workspace(more: &str) -> Workspace {
    let workspace = Workspace::with_bundle(&format!("{API}    {more}\n"), POLICIES);
    workspace.write("policies/schema.graphql", SDL);
    workspace
}

fn buffering() -> Value {
    json!({"with_request_body": {"max_request_bytes": 65536, "pack_as_bytes": true}})
}

/// A stack, and a viewer's token.
fn start(workspace: Workspace) -> (Stack, String) {
    let stack = Stack::with_filter(workspace, &buffering());
    let token = stack.token(json!({}));
    (stack, token)
}

fn json_call(body: impl ToString) -> Call {
    post("/graphql").body("application/json", body.to_string())
}

fn query(text: &str) -> Call {
    json_call(json!({"query": text}))
}

fn accesses(decision: &Value) -> Vec<String> {
    let all = decision["accesses"].as_array().into_iter().flatten();
    let describe = |access: &Value| {
        format!(
            "{} {}",
            access["permission"].as_str().unwrap(),
            access["id"].as_str().unwrap_or("-")
        )
    };
    all.map(describe).collect()
}

/// Requires a 403 that names this field to the client.
#[track_caller]
fn deny_field(stack: &Stack, call: &Call, field: &str) {
    let (reply, _) = stack.send(call);
    let extensions = json!({"code": "FORBIDDEN", "field": field});
    assert_eq!(
        (reply.status, &reply.json()["errors"][0]["extensions"]),
        (403, &extensions),
        "{call:?}"
    );
    assert_contains(reply.json()["errors"][0]["message"].as_str().unwrap(), field);
}
