  - name: keycloak
    issuer: ISSUER
    audience: AUDIENCE    # Keycloak puts it in `aud` only with an audience mapper
    require: {typ: Bearer}    # keeps ID tokens out
    claims:
      tenant: tenant    # add it with a user attribute mapper
      roles: [realm_access, roles]    # or [resource_access, YOUR_CLIENT, roles]
