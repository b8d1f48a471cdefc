apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: waggle
          env:
            - { name: WAGGLE_REDIS_URL, value: "rediss://redis.example.com:6379" }
            - { name: WAGGLE_REDIS_CA, value: /etc/waggle/ca/redis.pem }
