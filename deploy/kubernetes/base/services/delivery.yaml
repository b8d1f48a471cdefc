apiVersion: apps/v1
kind: Deployment
metadata:
  name: delivery
  labels: { app.kubernetes.io/name: waggle }
spec:
  selector:
    matchLabels: { app.kubernetes.io/component: delivery }
  template:
    metadata:
      labels: { app.kubernetes.io/name: waggle, app.kubernetes.io/component: delivery }
    spec:
      containers:
        - name: waggle
          args: [serve, delivery]
          env:
            - { name: WAGGLE_NATS_USER, value: delivery }
            - name: WAGGLE_NATS_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: DELIVERY_PASSWORD } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: delivery
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: delivery }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: delivery
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: delivery }
  minReplicas: 2
  maxReplicas: 8 # The partition count. Any more would have no work.
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 80 }
