# A workflow platform whose tokens carry permissions such as WORKFLOW_PUBLISH, and an organizationId.
# docs/examples.md has the configuration that goes with it.
version: 1

resources:
  workflow: {actions: [create, read, update, delete, publish, execute, read_all]}
  execution: {actions: [read, cancel, report, read_all]}
  user: {type: Account, actions: [create, read, update, delete, read_all]}
  org: {actions: [read, update, read_all]}
  apikey: {type: Key, actions: [create, read, delete]}
  secret: {actions: [create, read, update, delete]}
  integration: {actions: [create, read, update, delete]}
  admin: {actions: [read, manage]}

roles:
  super_admin: {}

routes:
  - {route: GET /health, public: true}
  - {route: GET /api/me, authenticated: true, credentials: [jwt]}

  - {route: POST /api/workflows, permission: "workflow:create"}
  - {route: GET /api/workflows, permission: "workflow:read"}
  - {route: "GET /api/workflows/{id}", permission: "workflow:read", id: path.id}
  - {route: "PUT /api/workflows/{id}", permission: "workflow:update", id: path.id}
  - {route: "DELETE /api/workflows/{id}", permission: "workflow:delete", id: path.id}
  - {route: "POST /api/workflows/{id}/publish", permission: "workflow:publish", id: path.id}
  - {route: "POST /api/workflows/{id}/execute", permission: "workflow:execute", id: path.id}

  - {route: GET /api/executions/**, permission: "execution:read"}
  - {route: "POST /api/executions/{id}/cancel", permission: "execution:cancel", id: path.id}

  - {route: POST /api/users, permission: "user:create"}
  - {route: GET /api/users/**, permission: "user:read"}
  - {route: "PUT /api/users/{id}", permission: "user:update", id: path.id}
  - {route: "DELETE /api/users/{id}", permission: "user:delete", id: path.id}

  - {route: "GET /api/orgs/{org}", permission: "org:read", tenant: path.org, id: path.org}
  - {route: "PUT /api/orgs/{org}", permission: "org:update", tenant: path.org, id: path.org}

  - {route: POST /api/apikeys, permission: "apikey:create"}
  - {route: GET /api/apikeys, permission: "apikey:read"}
  - {route: "DELETE /api/apikeys/{id}", permission: "apikey:delete", id: path.id}

  - {route: POST /api/secrets, permission: "secret:create"}
  - {route: GET /api/secrets/**, permission: "secret:read"}
  - {route: "PUT /api/secrets/{id}", permission: "secret:update", id: path.id}
  - {route: "DELETE /api/secrets/{id}", permission: "secret:delete", id: path.id}

  - {route: POST /api/integrations, permission: "integration:create"}
  - {route: GET /api/integrations/**, permission: "integration:read"}
  - {route: "PUT /api/integrations/{id}", permission: "integration:update", id: path.id}
  - {route: "DELETE /api/integrations/{id}", permission: "integration:delete", id: path.id}

  # Across all organizations. Each of these permissions must be in `super-admins-only`.
  - {route: GET /api/all/workflows, permission: "workflow:read_all"}
  - {route: GET /api/all/executions, permission: "execution:read_all"}
  - {route: GET /api/all/users, permission: "user:read_all"}
  - {route: GET /api/all/orgs, permission: "org:read_all"}
  - {route: GET /api/admin/**, permission: "admin:read"}
  - {route: ANY /api/admin/**, permission: "admin:manage"}

  # For machines.
  - {route: ANY /process/**, permission: "workflow:execute", credentials: [api_key]}
  - {route: ANY /api/taskserver/**, permission: "execution:report", credentials: [api_key]}
