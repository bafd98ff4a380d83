version: 1
policies:
  path: /etc/cedargate/policies
state_dir: /var/lib/cedargate
api_keys:
  system: {key_env: ADMIN_KEY, tenant: acme, roles: [admin]}
