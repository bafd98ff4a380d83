# An application with cedargate beside it. The overlays say where its policies come from.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- application.yaml
- protection.yaml
components:
- ../../istio/sidecar
