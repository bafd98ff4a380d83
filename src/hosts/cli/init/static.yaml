  # Tokens from `cedargate token`, signed with keys/private.pem.
  - name: dev
    issuer: ISSUER
    audience: AUDIENCE
    jwks_file: keys/jwks.json
