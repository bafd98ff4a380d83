# Whom cedargate trusts. Who may do what is in the policies folder.
# Changes take effect within a second, except those to `listen`, `store` and `decision_log.file`.
version: 1

listen:
  grpc: 127.0.0.1:9191     # Envoy's checks
  admin: 127.0.0.1:9190    # probes, metrics and the console

policies:
  path: policies
  # To serve each merge as it happens, replace `path` with:
  # git:
  #   url: https://git.example.com/acme/authz.git
  #   ref: main
  #   path: policies
  #   token_file: git-token

# To try cedargate in front of a running service, log denials without enforcing them:
# mode: audit

jwt:
JWT_ENTRY

api_keys:
  file: keys.yaml
