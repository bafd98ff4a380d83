# Middlewares for Traefik. Give a router the one named `cedargate`.
http:
  middlewares:
    cedargate:
      chain:
        middlewares: [cedargate-check, cedargate-strip]
    cedargate-check:
      forwardAuth:
        address: http://127.0.0.1:9192/forward-auth
        # With true, a client could name another path than the one that it gets.
        trustForwardHeader: false
        # Each replaces the client's copies, or removes them where cedargate gives no value.
        authResponseHeaders:
        - x-user-id
        - x-user-email
        - x-tenant-id
        - x-user-roles
        - x-auth-method
        - x-auth-issuer
        - x-auth-expires-at
        - x-api-key-id
    cedargate-strip:
      headers:
        # After an upgrade to h2c, nothing is checked. For WebSockets drop `upgrade` here, but only
        # if the application refuses h2c.
        customRequestHeaders: {x-api-key: "", forwarded: "", upgrade: ""}
