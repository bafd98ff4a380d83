version: 1

callers:
  ada: {tenant: acme, roles: [admin], scopes: [tasks, payments]}
  adas-agent: {subject: ada, tenant: acme, roles: [admin], scopes: [tasks], act: helper}
  vic: {tenant: acme, roles: [viewer], scopes: [tasks]}

matrix:
  callers: [anonymous, vic, adas-agent, ada]
  requests:
    GET /orgs/acme/tasks/42: [401, 200, 200, 200]
    DELETE /orgs/acme/tasks/42: [401, 403, 403, 200]
    method tools/list: [401, 200, 200, 200]
    'tool get_task {"org": "acme", "id": "42"}': [401, 200, 200, 200]
    'tool get_task {"org": "globex", "id": "42"}': [401, 403, 403, 403]
    'tool delete_task {"org": "acme", "id": "42"}': [401, 403, 403, 200]
    tool drop_database: [401, 403, 403, 403]
    resource tasks://acme/42: [401, 200, 200, 200]
    resource tasks://globex/42: [401, 403, 403, 403]
    prompt summarize: [401, 200, 200, 200]

cases:
  - {caller: ada, mcp: tool refund, arguments: {amount: 100}, expect: allow}
  - {caller: ada, mcp: tool refund, arguments: {amount: 101}, expect: {status: 403, policy: refund-limit}}
  - caller: adas-agent
    mcp: tool refund
    arguments: {amount: 5}
    expect: {status: 403, reason: insufficient_scope}
