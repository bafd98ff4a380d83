{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "cedargate.name" . }}
  namespace: {{ .Release.Namespace }}
spec:
  podSelector:
    matchLabels: {{- include "cedargate.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
  - from: {{ toJson .Values.networkPolicy.proxies }}
    # In an ambient mesh, all traffic arrives on 15008.
    ports: [{port: 9191}, {port: 9192}, {port: 15008}]
  {{- /* An empty `from` would admit everyone. */}}
  {{- with .Values.networkPolicy.admin }}
  - from: {{ toJson . }}
    ports: [{port: 9190}]
  {{- end }}
{{- if .Values.redis.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "cedargate.name" . }}-redis
  namespace: {{ .Release.Namespace }}
spec:
  podSelector:
    matchLabels: {{- include "cedargate.redisSelector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
  - from:
    - podSelector:
        matchLabels: {{- include "cedargate.selector" . | nindent 10 }}
    ports: [{port: 6379}, {port: 15008}]
{{- end }}
{{- end }}
