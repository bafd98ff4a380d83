# A tag such as v0.1.0 publishes binaries, the Helm chart and the image.
name: release
on:
  push:
    tags: ["v*"]
permissions: {}
env:
  GH_TOKEN: ${{ github.token }}
jobs:
  check:
    runs-on: ubuntu-24.04
    container: rust:1.95-bookworm
    permissions: {contents: read}
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - name: The tag is the crate's version
        run: test "v$(cargo pkgid | sed 's/.*[#@]//')" = "$GITHUB_REF_NAME"
      - run: apt-get update && apt-get install --yes python3-venv
      - run: make test

  build:
    needs: check
    strategy:
      matrix:
        include:
          # The oldest runners, so that the binaries need no recent glibc.
          - {runner: ubuntu-22.04, platform: linux-amd64}
          - {runner: ubuntu-22.04-arm, platform: linux-arm64}
          - {runner: macos-14, platform: macos-arm64}
    runs-on: ${{ matrix.runner }}
    permissions: {contents: read, packages: write}
    env:
      PLATFORM: ${{ matrix.platform }}
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - run: |
          cargo build --release --locked
          target/release/cedargate test policies/tasks
          tar -czf "cedargate-$GITHUB_REF_NAME-$PLATFORM.tar.gz" LICENSE -C target/release cedargate
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: cedargate-*.tar.gz
      - if: runner.os == 'Linux'
        run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}-$PLATFORM"
          docker build --tag "$image" .
          docker run --rm --read-only --volume "$PWD/policies:/policies:ro" "$image" test /policies/tasks
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker push "$image"

  publish:
    needs: build
    runs-on: ubuntu-24.04
    permissions: {contents: write, packages: write}
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - uses: actions/download-artifact@v4
        with: {path: release, merge-multiple: true}
      - run: |
          version=${GITHUB_REF_NAME#v}
          image="ghcr.io/${GITHUB_REPOSITORY,,}:$version"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker buildx imagetools create --tag "$image" "$image-linux-amd64" "$image-linux-arm64"
          helm package deploy/helm/cedargate --version "$version" --app-version "$version" --destination release
          (cd release && sha256sum cedargate-* >SHA256SUMS)
          gh release create "$GITHUB_REF_NAME" --generate-notes release/*
