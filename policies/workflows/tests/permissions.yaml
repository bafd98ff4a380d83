version: 1

callers:
  author: {tenant: acme, permissions: ["workflow:*"]}
  owner: {tenant: acme, permissions: ["*", "admin:*", "user:read_all"]}
  root: {roles: [super_admin]}
  key: {auth_method: api_key, tenant: acme, permissions: ["*"]}
  drifter: {permissions: ["*"]}

matrix:
  callers:                             [anonymous, author, owner, root, key]
  requests:
    GET /health:                       [200, 200, 200, 200, 200]
    GET /api/me:                       [401, 200, 200, 200, 401]
    POST /api/workflows:               [401, 200, 200, 200, 403]
    GET /api/workflows:                [401, 200, 200, 200, 403]
    GET /api/workflows/1:              [401, 200, 200, 200, 403]
    PUT /api/workflows/1:              [401, 200, 200, 200, 403]
    DELETE /api/workflows/1:           [401, 200, 200, 200, 403]
    POST /api/workflows/1/publish:     [401, 200, 200, 200, 403]
    POST /api/workflows/1/execute:     [401, 200, 200, 200, 403]
    GET /api/executions/1:             [401, 403, 200, 200, 403]
    POST /api/executions/1/cancel:     [401, 403, 200, 200, 403]
    POST /api/users:                   [401, 403, 200, 200, 403]
    GET /api/users/1:                  [401, 403, 200, 200, 403]
    PUT /api/users/1:                  [401, 403, 200, 200, 403]
    DELETE /api/users/1:               [401, 403, 200, 200, 403]
    GET /api/orgs/acme:                [401, 403, 200, 200, 403]
    PUT /api/orgs/acme:                [401, 403, 200, 200, 403]
    POST /api/apikeys:                 [401, 403, 200, 200, 403]
    GET /api/apikeys:                  [401, 403, 200, 200, 403]
    DELETE /api/apikeys/1:             [401, 403, 200, 200, 403]
    POST /api/secrets:                 [401, 403, 200, 200, 403]
    GET /api/secrets/1:                [401, 403, 200, 200, 403]
    PUT /api/secrets/1:                [401, 403, 200, 200, 403]
    DELETE /api/secrets/1:             [401, 403, 200, 200, 403]
    POST /api/integrations:            [401, 403, 200, 200, 403]
    GET /api/integrations/1:           [401, 403, 200, 200, 403]
    PUT /api/integrations/1:           [401, 403, 200, 200, 403]
    DELETE /api/integrations/1:        [401, 403, 200, 200, 403]
    GET /api/all/workflows:            [401, 403, 403, 200, 403]
    GET /api/all/executions:           [401, 403, 403, 200, 403]
    GET /api/all/users:                [401, 403, 403, 200, 403]
    GET /api/all/orgs:                 [401, 403, 403, 200, 403]
    GET /api/admin/1:                  [401, 403, 403, 200, 403]
    POST /api/admin/1:                 [401, 403, 403, 200, 403]
    POST /process/1:                   [401, 401, 401, 401, 200]
    POST /api/taskserver/1:            [401, 401, 401, 401, 200]
    GET /api/orgs/globex:              [401, 403, 403, 200, 403]

cases:
  - name: no wildcard reaches across organizations
    caller: owner
    request: GET /api/all/users
    expect: {status: 403, policy: super-admins-only}

  - name: a key stays on the machines' paths
    caller: key
    request: GET /api/secrets
    expect: {status: 403, policy: keys-on-machine-paths-only}

  - name: a caller needs an organization
    caller: drifter
    request: GET /api/workflows
    expect: {status: 403, policy: tenant-isolation}
