FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# git, ssh and gpg are for policies from git, and tini reaps what a killed git leaves behind.
# ssh refuses to run for a user with no name.
# Debian keeps only a package's latest version, so pinned ones would stop building.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates git gpg openssh-client tini \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 65532 --user-group --no-log-init --home-dir /var/lib/cedargate cedargate \
 && install -d -o cedargate -g cedargate /var/lib/cedargate
COPY --from=build /source/target/release/cedargate /usr/local/bin/
USER 65532:65532
ENV CEDARGATE_CONFIG=/etc/cedargate/config/cedargate.yaml
EXPOSE 9190 9191 9192
ENTRYPOINT ["tini", "--", "cedargate"]
CMD ["serve"]
