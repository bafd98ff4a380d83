version: 1
types: types.cedarschema
links: links.json
entities: [data/people.json, data/docs.json]
resources:
  docs: {type: Doc, actions: [read, ship]}
roles: {viewer: {}, admin: {inherits: [viewer]}}
principal: {in: [Team], tags: String, attributes: {home: Address}}
context: {to: Address}
routes:
  - {route: "GET /docs/{id}", permission: "docs:read", id: path.id}
  - {route: "POST /docs/{id}:ship", permission: "docs:ship", id: path.id, context: {to: body.to}, step_up: {acr: gold}}
mcp:
  - path: /mcp
    tools:
      read_doc: {permission: "docs:read", id: args.id}
    resources:
      "docs://all/{id}": {permission: "docs:read", id: uri.id}
