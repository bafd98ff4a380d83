version: 1

callers:
  member: {auth_method: session, memberships: [{tenant: search, roles: [member]}]}
  admin: {auth_method: session, memberships: [{tenant: search, roles: [admin]}]}
  outsider: {auth_method: session, memberships: [{tenant: checkout, roles: [admin]}]}
  unverified: {auth_method: session, email_unverified: true, memberships: [{tenant: search, roles: [admin]}]}
  key: {auth_method: api_key, tenant: checkout, attributes: {environment: production}}
  bare-key: {auth_method: api_key, tenant: checkout}
  ada: {auth_method: session}

matrix:
  headers: {x-project-id: search}
  callers:                              [anonymous, member, admin, outsider, unverified, key]
  requests:
    POST /grpc.health.v1.Health/Check:  [200, 200, 200, 200, 200, 200]
    POST /flags.v1.Account/Get:         [401, 200, 200, 200, 200, 401]
    POST /flags.v1.Projects/Create:     [401, 200, 200, 200, 403, 401]
    POST /flags.v1.Projects/Get:        [401, 200, 200, 403, 403, 401]
    POST /flags.v1.Projects/Delete:     [401, 403, 200, 403, 403, 401]
    POST /flags.v1.Flags/List:          [401, 200, 200, 403, 403, 401]
    POST /flags.v1.Flags/Create:        [401, 200, 200, 403, 403, 401]
    POST /flags.v1.Flags/Update:        [401, 200, 200, 403, 403, 401]
    POST /flags.v1.Flags/Delete:        [401, 200, 200, 403, 403, 401]
    POST /flags.v1.Members/List:        [401, 403, 200, 403, 403, 401]
    POST /flags.v1.Members/Add:         [401, 403, 200, 403, 403, 401]
    POST /flags.v1.Members/Remove:      [401, 403, 200, 403, 403, 401]
    POST /flags.v1.Evaluation/Evaluate: [401, 401, 401, 401, 401, 200]
    POST /flags.v1.Evaluation/Watch:    [401, 401, 401, 401, 401, 200]

cases:
  - name: an admin of one project
    caller: ada
    request: POST /flags.v1.Members/List
    headers: {x-project-id: checkout}
    expect: {status: 200, headers: {x-tenant-id: checkout, x-user-roles: admin}}

  - name: is only a member of another
    caller: ada
    request: POST /flags.v1.Members/List
    headers: {x-project-id: search}
    expect: {status: 403, reason: not_permitted}

  - name: a key acts in its own project, whatever the request says
    caller: key
    request: POST /flags.v1.Evaluation/Evaluate
    headers: {x-project-id: search}
    expect: {status: 200, headers: {x-tenant-id: checkout}}

  - name: a key without an environment is no use
    caller: bare-key
    request: POST /flags.v1.Evaluation/Evaluate
    expect: {status: 403, policy: keys-need-an-environment}
