apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "cedargate.name" . }}
  namespace: {{ .Release.Namespace }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "cedargate.selector" . | nindent 6 }}
