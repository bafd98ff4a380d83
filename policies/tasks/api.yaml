# The vocabulary of a multi-tenant task API, and how its requests map onto it.
version: 1

resources:
  tasks:
    type: Task
    actions: [list, read, create, update, cancel, delete]
    attributes: {owner: User}     # from entities.json
  steps:
    type: WorkflowStep
    actions: [list, read, update, cancel]
  keys:
    type: Key
    actions: [list]

roles:
  viewer: {}
  member: {inherits: [viewer]}
  admin: {inherits: [member]}
  super_admin: {inherits: [admin]}

routes:
  - {route: GET /health/**, public: true}

  # These act in the caller's own tenant, which the application gets as x-tenant-id.
  - {route: GET /tasks, permission: "tasks:list"}
  - {route: POST /tasks, permission: "tasks:create"}
  - {route: "GET /tasks/{id}", permission: "tasks:read", id: path.id}
  - {route: "PATCH /tasks/{id}", permission: "tasks:update", id: path.id}
  - {route: "POST /tasks/{id}/cancel", permission: "tasks:cancel", id: path.id}
  - {route: "DELETE /tasks/{id}", permission: "tasks:delete", id: path.id}
  - {route: "GET /tasks/{task}/steps", permission: "steps:list"}
  - {route: "GET /tasks/{task}/steps/{id}", permission: "steps:read", id: path.id}
  - {route: "PATCH /tasks/{task}/steps/{id}", permission: "steps:update", id: path.id}
  - {route: "POST /tasks/{task}/steps/{id}/cancel", permission: "steps:cancel", id: path.id}

  # These name a tenant, which only its own members and super admins may act in.
  - route: GET /orgs/{org}/tasks
    permission: tasks:list
    tenant: path.org
  - route: GET /orgs/{org}/tasks/{id}
    permission: tasks:read
    tenant: path.org
    id: path.id

  # For machines only.
  - {route: POST /process/**, permission: "tasks:create", credentials: [api_key]}

  - {grpc: tasks.v1.Tasks/List, permission: "tasks:list"}
  - {grpc: tasks.v1.Tasks/Cancel, permission: "tasks:cancel"}

# A step is nested under its task, which `cedargate prove` would otherwise take for a tenant.
not_tenant: [path.task]

graphql:
  - path: /graphql
    schema: schema.graphql
    # tasks -> tasks:list, task -> tasks:read, cancelStep -> steps:cancel, and so on.
    auto: {tenant: args.orgId}
    fields:
      Query.version: {public: true}
      Mutation.updateTask: {permission: "tasks:update", id: args.input.taskId}
      Mutation.cancelTasks: {permission: "tasks:cancel", id: args.ids}
      # These hold wherever a query reaches them.
      Task.steps: "steps:list"
      User.apiKeys: "keys:list"
