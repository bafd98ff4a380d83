{{- $config := include "cedargate.config" . | fromYaml }}
{{- $scheme := ternary "HTTP" "HTTPS" (empty (dig "tls" "admin" "" $config)) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "cedargate.name" . }}
  namespace: {{ .Release.Namespace }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "cedargate.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "cedargate.selector" . | nindent 8 }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations:
        # These two sections are read only at start, so a change to them replaces the pods.
        checksum/listen-and-store: {{ pick $config "listen" "store" | toYaml | sha256sum | quote }}
        {{- $mesh := dict "traffic.sidecar.istio.io/excludeInboundPorts" "9190" "proxy.istio.io/config" "{holdApplicationUntilProxyStarts: true, terminationDrainDuration: 20s}" }}
        {{- merge (deepCopy .Values.podAnnotations) $mesh | toYaml | nindent 8 }}
    spec:
      {{- include "cedargate.podSecurity" . | nindent 6 }}
      imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: kubernetes.io/hostname
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {{- include "cedargate.selector" . | nindent 12 }}
      containers:
      - name: cedargate
        image: {{ printf "%s:%s" (required "set image.repository" .Values.image.repository) (.Values.image.tag | default .Chart.AppVersion) | quote }}
        args: [serve, --config, /etc/cedargate/config/cedargate.yaml]
        ports:
        - {name: grpc, containerPort: 9191}
        - {name: admin, containerPort: 9190}
        {{- if .Values.http }}
        - {name: http, containerPort: 9192}
        {{- end }}
        startupProbe:
          httpGet: {path: /healthz, port: admin, scheme: {{ $scheme }}}
          periodSeconds: 1
          failureThreshold: 60
        readinessProbe:
          httpGet: {path: /readyz, port: admin, scheme: {{ $scheme }}}
          periodSeconds: 2
        livenessProbe:
          httpGet: {path: /healthz, port: admin, scheme: {{ $scheme }}}
          timeoutSeconds: 5
        resources: {{ toJson .Values.resources }}
        {{- include "cedargate.containerSecurity" . | nindent 8 }}
        volumeMounts:
        - {name: config, mountPath: /etc/cedargate/config, readOnly: true}
        - {name: state, mountPath: /var/lib/cedargate}
        {{- if .Values.policiesConfigMap }}
        - {name: policies, mountPath: /etc/cedargate/policies, readOnly: true}
        {{- end }}
        {{- if .Values.existingSecret }}
        - {name: secrets, mountPath: /etc/cedargate/secrets, readOnly: true}
        {{- end }}
      volumes:
      - name: config
        configMap: {name: {{ include "cedargate.name" . }}-config}
      - name: state
        emptyDir: {sizeLimit: 1Gi}
      {{- with .Values.policiesConfigMap }}
      - name: policies
        configMap: {name: {{ quote . }}}
      {{- end }}
      {{- with .Values.existingSecret }}
      - name: secrets
        secret: {secretName: {{ quote . }}}
      {{- end }}
