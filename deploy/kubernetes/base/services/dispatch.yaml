apiVersion: apps/v1
kind: Deployment
metadata:
  name: dispatch
  labels: { app.kubernetes.io/name: waggle, waggle/redis: client }
spec:
  selector:
    matchLabels: { app.kubernetes.io/component: dispatch }
  template:
    metadata:
      labels: { app.kubernetes.io/name: waggle, app.kubernetes.io/component: dispatch }
    spec:
      containers:
        - name: waggle
          args: [serve, dispatch]
          env:
            - { name: WAGGLE_NATS_USER, value: dispatch }
            - name: WAGGLE_NATS_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: DISPATCH_PASSWORD } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dispatch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: dispatch }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: dispatch
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: dispatch }
  minReplicas: 2
  maxReplicas: 8 # The partition count. Any more would have no work.
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 80 }
