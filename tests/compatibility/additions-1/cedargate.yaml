version: 1
listen: {grpc: "127.0.0.1:0", admin: "127.0.0.1:0", http: "127.0.0.1:0"}
drain_time: 0s
state_dir: state
policies: {path: policies}
home_population: main
jwt:
  - name: main
    population: main
    issuer: https://issuer.test/
    audience: docs-api
    mcp_audience: https://api.test/mcp
    secret_file: secret.txt
    algorithms: [HS256]
    dpop: true
    claims: {attributes: {home: address}}
  - name: sso
    population: sso
    issuer: https://sso.invalid/realms/{tenant}
    audience: docs-api
    tenants: [acme]
tenant_providers: {hosts: "127.0.0.1:39417"}
authzen:
  subject_types: {employee: user}
  url: https://pdp.test
decision_log: {personal_data: true}
usage: {retention_days: 30000}
