  - name: auth0
    issuer: ISSUER    # ends with a slash
    audience: AUDIENCE    # the API's identifier
    claims:
      tenant: org_id
      # Auth0 keeps the name `roles` for itself, so have an Action add a claim named like a URL.
      roles: https://example.com/roles
      # Present once the API has RBAC on, and adds permissions to the access token.
      permissions: permissions
