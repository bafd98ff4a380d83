apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: cedargate
spec:
  selector:
    matchLabels: {cedargate: sidecar}
  action: CUSTOM
  provider: {name: cedargate}
  # Everything. A request that no rule matches keeps the client's own identity headers, and a rule
  # for /admin does not match //admin.
  rules: [{}]
