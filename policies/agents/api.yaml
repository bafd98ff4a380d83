# One set of permissions for a REST API and for the MCP server beside it.
version: 1

resources:
  tasks: {actions: [read, delete]}
  payments: {actions: [refund]}

roles:
  viewer: {}
  admin: {inherits: [viewer]}

context:
  amount: Long

routes:
  - {route: "GET /orgs/{org}/tasks/{id}", permission: "tasks:read", tenant: path.org, id: path.id}
  - {route: "DELETE /orgs/{org}/tasks/{id}", permission: "tasks:delete", tenant: path.org, id: path.id}

mcp:
  - path: /mcp
    schema: tools.json
    scopes: [tasks]
    tools:
      get_task: {permission: "tasks:read", id: args.id, tenant: args.org}
      delete_task: {permission: "tasks:delete", id: args.id, tenant: args.org}
      refund: {permission: "payments:refund", context: {amount: args.amount}}
    resources:
      "tasks://{org}/{id}": {permission: "tasks:read", tenant: uri.org, id: uri.id}
    prompts:
      summarize: "tasks:read"
