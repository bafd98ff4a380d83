# Adds cedargate to each Deployment labelled `cedargate: sidecar`, and has Istio ask it.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
- authorization-policy.yaml
patches:
- path: patch.yaml
  target: {kind: Deployment, labelSelector: cedargate=sidecar}
