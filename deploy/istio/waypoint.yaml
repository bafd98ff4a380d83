# Has an ambient waypoint ask the shared Service about every request for the Service `tasks`.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: cedargate
  namespace: tasks
spec:
  targetRefs:
  - {group: "", kind: Service, name: tasks}
  action: CUSTOM
  provider: {name: cedargate-shared}
  rules: [{}]
---
# A call to a pod's address, or from outside the mesh, would go round the waypoint.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: only-through-the-waypoint
  namespace: tasks
spec:
  selector:
    matchLabels: {app: tasks}
  action: DENY
  rules:
  - from:
    - source:
        notPrincipals: [cluster.local/ns/tasks/sa/waypoint]
