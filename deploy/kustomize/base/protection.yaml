apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tasks
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: tasks}
---
# The admin port is outside the mesh, so only this keeps other pods from it. The kubelet's probes
# always pass.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tasks
spec:
  podSelector:
    matchLabels: {app: tasks}
  policyTypes: [Ingress]
  ingress:
  - ports:
    - port: 8000
  - from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
    ports:
    - port: 9190
    # Istio's own metrics.
    - port: 15020
