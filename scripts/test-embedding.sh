#!/bin/sh
# Builds the library without its default features, and decides two requests with it.
set -eu
cd "$(dirname "$0")/.."

cargo build --locked --no-default-features --example embed
embed="${CARGO_TARGET_DIR:-target}/debug/examples/embed"

for crate in clap cedar-policy-symcc axum envoy-types; do
    if cargo tree --locked --no-default-features --edges normal --prefix none | grep -q "^$crate "; then
        echo "$crate is built even without the default features" >&2
        exit 1
    fi
done

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
hash=$(printf secret | sha256sum | cut -d ' ' -f 1)
echo "{version: 1, keys: [{id: k, hash: 'sha256:$hash', tenant: acme, roles: [viewer]}]}" >"$folder/keys.yaml"
echo "{version: 1, policies: {path: '$PWD/policies/tasks'}, api_keys: {file: keys.yaml}}" >"$folder/cedargate.yaml"

"$embed" "$folder/cedargate.yaml" /orgs/acme/tasks apk_k_secret | grep '"reason":"permitted"'
"$embed" "$folder/cedargate.yaml" /orgs/globex/tasks apk_k_secret | grep '"reason":"forbidden_by_policy"'
