# The pod's label is what the network policies admit to Redis.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      labels: { waggle/redis: client }
    spec:
      containers:
        - name: waggle
          env:
            - { name: WAGGLE_REDIS_URL, value: "redis://redis:6379" }
            - name: WAGGLE_REDIS_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: REDIS_PASSWORD } }
