# Envoy, cedargate and an application that shows the headers it receives. They share Envoy's
# network, as containers in a pod do, and only port 8080 is published.
services:
  envoy:
    image: envoyproxy/envoy:v1.40.2
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["../envoy/envoy.yaml:/etc/envoy/envoy.yaml:ro"]
  cedargate:
    build: ../..
    network_mode: service:envoy
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 20s
    environment:
      ADMIN_KEY: ${ADMIN_KEY:?set it to at least 32 random characters}
    volumes:
    - ./config:/etc/cedargate/config:ro
    - ../../policies/tasks:/etc/cedargate/policies:ro
    - state:/var/lib/cedargate
  application:
    image: traefik/whoami:v1.11
    network_mode: service:envoy
    environment:
      WHOAMI_PORT_NUMBER: "8000"
volumes:
  state: {}
