# Envoy in front of an application, asking cedargate about every request.
#   client -> :8080 (Envoy) -> 127.0.0.1:8000 (application)
#   checks -> 127.0.0.1:9191 (cedargate)
static_resources:
  listeners:
  - name: ingress
    address: {socket_address: {address: 0.0.0.0, port_value: 8080}}
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: ingress
          # Makes Envoy, not the client, the source of x-request-id and x-envoy-external-address.
          use_remote_address: true
          route_config:
            virtual_hosts:
            - name: app
              domains: ["*"]
              routes:
              - match: {path_separated_prefix: /graphql}
                route: {cluster: app}
              - match: {path_separated_prefix: /mcp}
                # Its event streams stay open.
                route: {cluster: app, timeout: 0s}
              # Send public paths through the filter too: it is what strips identity headers.
              - match: {prefix: /}
                route: {cluster: app}
                # Only GraphQL and MCP need the body. Buffering would cap uploads and stall streams.
                typed_per_filter_config:
                  envoy.filters.http.ext_authz:
                    "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                    check_settings: {disable_request_body_buffering: true}
          http_filters:
          - name: envoy.filters.http.ext_authz
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
              transport_api_version: V3
              grpc_service:
                envoy_grpc: {cluster_name: cedargate}
                # Long enough for a key's first bcrypt comparison, or for fetching a new signing key.
                timeout: 1s
              # Failing open would pass on the client's own identity headers.
              failure_mode_allow: false
              status_on_error: {code: ServiceUnavailable}
              validate_mutations: true
              encode_raw_headers: true
              with_request_body:
                # No less than a GraphQL endpoint's `limits.bytes`. A larger MCP call gets a 413.
                max_request_bytes: 65536
                # With true, Envoy can report a cut body as whole.
                allow_partial_message: false
                pack_as_bytes: true
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
  - name: cedargate
    connect_timeout: 1s
    # As many checks as cedargate takes. On the default of 1,024, slow ones could crowd out the rest.
    circuit_breakers: {thresholds: [{max_requests: 10000, max_pending_requests: 10000}]}
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        explicit_http_config: {http2_protocol_options: {}}
    load_assignment:
      cluster_name: cedargate
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9191}}}
  - name: app
    connect_timeout: 1s
    # gRPC needs HTTP/2 all the way, so speak what the client speaks.
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        use_downstream_protocol_config: {http_protocol_options: {}, http2_protocol_options: {}}
    load_assignment:
      cluster_name: app
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8000}}}
