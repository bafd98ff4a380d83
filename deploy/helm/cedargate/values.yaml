image:
  # Where you pushed the image. Required.
  repository: ""
  # By default the chart's appVersion.
  tag: ""
  pullSecrets: []

replicas: 2

# The keys of cedargate.yaml, such as `jwt` and `policies.git`. The chart sets `version`, `listen`
# and `state_dir`. A change reaches running pods.
config: {}

# Instead of `config.policies`: a ConfigMap of yours that holds the bundle's files.
policiesConfigMap: ""

# A Secret of yours. Each key is a file under /etc/cedargate/secrets.
existingSecret: ""

# Opens port 9192, for forward auth and the token and decision APIs.
http: false

# One Valkey with a volume, as the store. Its password is `redis-password` in `existingSecret`. For
# a Redis of your own, set `config.store` instead. With neither, keys cannot be created.
redis:
  enabled: false
  image: valkey/valkey:9-alpine
  storage: 1Gi
  storageClassName: ""
  resources:
    requests: {cpu: 50m, memory: 128Mi}

# cedargate runs one worker thread for each whole CPU of the limit.
resources:
  requests: {cpu: 100m, memory: 64Mi}
  limits: {cpu: "2", memory: 256Mi}

networkPolicy:
  enabled: true
  # Who may ask for checks. By default any pod, since a proxy that is left out denies everything.
  proxies:
  - namespaceSelector: {}
  # Who may reach the admin port.
  admin:
  - namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: monitoring}

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
