# Has an ingress gateway ask the shared Service about every request, for all of its hosts.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: cedargate
  namespace: istio-system
spec:
  selector:
    matchLabels: {istio: ingressgateway}
  action: CUSTOM
  provider: {name: cedargate-shared}
  rules: [{}]
