version: 1
listen:
  grpc: 127.0.0.1:9191
  admin: 0.0.0.0:9190
state_dir: /var/lib/cedargate
jwt:
  - name: main
    issuer: https://login.example.com/
    audience: tasks-api
policies:
  git:
    url: https://git.example.com/acme/authz.git
    ref: main
    path: policies
    token_file: /etc/cedargate/secrets/git-token
store:
  url: rediss://redis.example.com:6379
  password_file: /etc/cedargate/secrets/redis-password
