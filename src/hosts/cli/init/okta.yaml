  - name: okta
    issuer: ISSUER    # a custom authorization server; the org server's tokens cannot be verified
    audience: AUDIENCE
    claims:
      # Add both claims to the authorization server's access tokens.
      tenant: tenant
      roles: groups
