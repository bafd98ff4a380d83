# API keys kept in git, by the hashes of their secrets. This prints a new key and its entry:
#   cedargate apikey create --entry --tenant acme --permission tasks:create
version: 1
keys:
# - id: ci7
#   hash: sha256:THE_HASH
#   tenant: acme
#   permissions: ["tasks:create"]
