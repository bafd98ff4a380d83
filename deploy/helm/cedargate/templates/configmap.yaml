apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "cedargate.name" . }}-config
  namespace: {{ .Release.Namespace }}
data:
  cedargate.yaml: |
    {{- include "cedargate.config" . | nindent 4 }}
