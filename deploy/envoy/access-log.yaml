# Goes under `access_log` of the connection manager, to add the application's statuses and latencies
# to usage. cedargate needs `usage.access_log: true`.
name: envoy.access_loggers.http_grpc
typed_config:
  "@type": type.googleapis.com/envoy.extensions.access_loggers.grpc.v3.HttpGrpcAccessLogConfig
  common_config:
    log_name: cedargate
    transport_api_version: V3
    grpc_service:
      envoy_grpc: {cluster_name: cedargate}
