# Add these to your mesh's configuration: as values of the istiod chart, or under an IstioOperator's
# `spec`. A workload takes one provider.
meshConfig:
  extensionProviders:
  # A sidecar in the workload's own pod.
  - name: cedargate
    envoyExtAuthzGrpc:
      service: cedargate.local
      port: 9191
      # Istio's default is ten minutes.
      timeout: 1s
      statusOnError: "503"
  # The same for a GraphQL server. Every request is buffered, so uploads and streams suffer.
  - name: cedargate-graphql
    envoyExtAuthzGrpc:
      service: cedargate.local
      port: 9191
      timeout: 1s
      statusOnError: "503"
      includeRequestBodyInCheck: {maxRequestBytes: 65536, allowPartialMessage: false, packAsBytes: true}
  # The Helm chart's Service, for gateways and waypoints.
  - name: cedargate-shared
    envoyExtAuthzGrpc:
      service: cedargate.cedargate.svc.cluster.local
      port: 9191
      timeout: 1s
      statusOnError: "503"
