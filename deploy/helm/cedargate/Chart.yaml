apiVersion: v2
name: cedargate
description: cedargate as a shared ext_authz Service, for gateways and ambient waypoints
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
