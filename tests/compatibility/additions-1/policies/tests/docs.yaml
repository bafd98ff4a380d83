version: 1
callers:
  ada: {acr: gold}
  agent: {subject: ada, act: helper}
  bob: {tenant: acme, roles: [admin]}
matrix:
  callers: [ada, agent, bob]
  requests:
    GET /docs/plan: [200, 403, 403]
    GET /docs/none: [403, 403, 403]
    'tool read_doc {"id": "menu"}': [200, 200, 200]
    resource docs://all/plan: [200, 403, 403]
cases:
  - {caller: ada, request: "POST /docs/plan:ship", body: {to: {country: "NO"}}, expect: {status: 200, policy: design-plan}}
  - {caller: ada, request: "POST /docs/plan:ship", body: {to: {country: SE}}, expect: 403}
  - {caller: bob, permission: "cedargate.providers:list", expect: 200}
