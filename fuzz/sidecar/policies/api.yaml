version: 1
resources:
  tasks: {actions: [list, read]}
  secrets: {actions: [read]}
  projects: {}
roles: {viewer: {}}
principal: {attributes: {level: Long}, member_of: Project}
routes:
  - route: GET /**
    public: true
    allow_in_path: &all [encoded_slash, encoded_backslash, semicolon, empty_segment, exclamation_mark]
  - {route: "GET /r/{repo}/raw/**", public: true, allow_in_path: *all}
  - {route: "GET /r/{repo}/blob/{name}", public: true, allow_in_path: *all}
  - {route: GET /docs/**, public: true, allow_in_path: *all}
  - {route: "GET /{account}/billing", permission: "secrets:read"}
  - {route: "GET /r/{repo}/admin/**", permission: "secrets:read"}
  - {route: "GET /p/{project}/{org}/**", permission: "tasks:list", tenant: path.org, allow_in_path: *all}
  - {route: GET /admin/**, permission: "secrets:read"}
  - {route: "GET /orgs/{org}", permission: "tasks:list", tenant: path.org}
  - {route: GET /search, permission: "tasks:list", tenant: query.org}
  - {route: GET /me, authenticated: true}
graphql:
  - path: /graphql
    schema: schema.graphql
    fields:
      Query.version: {public: true}
      Query.task: {permission: "tasks:read", id: args.id, tenant: {from: args.org, optional: true}}
      Query.secret: "secrets:read"
      Mutation.upload: {authenticated: true}
      User.secret: "secrets:read"
mcp:
  - path: /mcp
    tools:
      get_task: {permission: "tasks:read", id: args.id, tenant: args.org}
      secret: "secrets:read"
    resources:
      "tasks://{org}/{id}": {permission: "tasks:read", id: uri.id, tenant: uri.org}
      "file:///{+path}": "tasks:list"
      "file:///secrets/{+path}": "secrets:read"
