mod authoring;
mod messages;
mod oauth;
mod real_servers;
mod resources;

use crate::support::*;

const URL: &str = "https://api.test/mcp";

const API: &str = "
resources:
  tasks: {actions: [read, list, delete]}
  payments: {actions: [refund]}
  files: {actions: [read]}
roles: {viewer: {}, admin: {}}
context: {amount: Long}
routes:
  - {route: GET /tasks, permission: 'tasks:list'}
  - {route: ANY /**, public: true}
mcp:
  - path: /mcp
    tools:
      get_task: {permission: 'tasks:read', id: args.id, tenant: args.org}
      delete_task: {permission: 'tasks:delete', id: args.id}
      refund: {permission: 'payments:refund', context: {amount: args.amount}}
      clock: {authenticated: true}
    resources:
      'tasks://{org}/{id}': {permission: 'tasks:read', tenant: uri.org, id: uri.id}
      'tasks://acme/all': 'tasks:delete'
      'file:///{+path}': {permission: 'files:read', id: uri.path}
    prompts:
      summarize: {permission: 'tasks:read', tenant: {from: args.org, optional: true}}
";

const POLICIES: &str = r#"
permit (principal, action, resource) when { action in principal.permissions };
permit (principal in Role::"admin", action in Action::"*", resource);
permit (principal in Role::"viewer", action in [Action::"tasks:read", Action::"tasks:list", Action::"files:read"], resource);
forbid (principal, action, resource == Task::"13");
forbid (principal, action, resource == File::"secret plans.txt");
forbid (principal, action, resource) when { context has amount && context.amount > 100 };
forbid (principal, action, resource) when { resource has tenant }
unless { principal has tenant && principal.tenant == resource.tenant };
"#;

/// `more` adds keys to the endpoint.
fn workspace(more: &str) -> Workspace {
    let workspace = Workspace::with_bundle(&format!("{API}    {more}\n"), POLICIES);
    workspace.configure_issuer(json!({"mcp_audience": URL}));
    workspace
}

fn buffering() -> Value {
    json!({"with_request_body": {"max_request_bytes": 2 << 20, "pack_as_bytes": true}})
}

/// A stack, and a viewer's token for the endpoint.
fn start(workspace: Workspace) -> (Stack, String) {
    let stack = Stack::with_filter(workspace, &buffering());
    let token = token(&stack, json!({}));
    (stack, token)
}

fn token(stack: &Stack, changes: Value) -> String {
    stack.token(changed(json!({"aud": URL}), changes))
}

fn message(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 7, "method": method, "params": params})
}

fn tool_call(name: &str, arguments: Value) -> Value {
    message("tools/call", json!({"name": name, "arguments": arguments}))
}

fn get_task(org: &str, id: &str) -> Value {
    tool_call("get_task", json!({"org": org, "id": id}))
}

fn read(uri: &str) -> Value {
    message("resources/read", json!({"uri": uri}))
}

fn rpc(body: impl ToString) -> Call {
    post("/mcp").body("application/json", body.to_string())
}
