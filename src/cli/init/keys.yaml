# API keys. A caller sends apk_ID_SECRET as x-api-key, and this file holds only the secret's hash:
#   secret=$(openssl rand -hex 32); printf %s "$secret" | sha256sum
version: 1
keys:
# - id: ci7
#   hash: sha256:THE_HASH
#   tenant: acme
#   permissions: ["tasks:create"]
