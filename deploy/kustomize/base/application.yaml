# Stands for your own Deployment and Service. The label is all that cedargate adds here.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tasks
  labels: {cedargate: sidecar}
spec:
  replicas: 2
  selector:
    matchLabels: {app: tasks}
  template:
    metadata:
      labels: {app: tasks}
    spec:
      containers:
      - name: tasks
        image: registry.example.com/tasks:1.0.0
        ports:
        - {name: http, containerPort: 8000}
---
apiVersion: v1
kind: Service
metadata:
  name: tasks
spec:
  selector: {app: tasks}
  ports:
  # Istio must know that the port is HTTP. cedargate denies every plain TCP connection.
  - {name: http, port: 80, targetPort: http, appProtocol: http}
