# Holds no message and nothing durable, so there is one, with no disk.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: redis
spec:
  replicas: 1
  # Two at once would each hold half of the state.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/component: redis }
  template:
    metadata:
      labels: { app.kubernetes.io/name: redis, app.kubernetes.io/component: redis }
    spec:
      securityContext: { runAsUser: 999, runAsGroup: 999 }
      containers:
        - name: redis
          image: redis:7-bookworm
          command: [redis-server]
          args:
            - --requirepass
            - $(REDISCLI_AUTH)
            - --save
            - ""
            - --appendonly
            - "no"
            - --maxmemory
            - 128mb
            - --maxmemory-policy
            - volatile-ttl
          env:
            # Under this name, the probes' redis-cli finds it too.
            - name: REDISCLI_AUTH
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: REDIS_PASSWORD } }
          ports:
            - { name: redis, containerPort: 6379 }
          resources:
            requests: { cpu: 100m, memory: 192Mi }
            limits: { memory: 256Mi }
          startupProbe:
            tcpSocket: { port: redis }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            exec: { command: [redis-cli, -e, ping] }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            exec: { command: [redis-cli, -e, ping] }
            periodSeconds: 5
            timeoutSeconds: 3
---
apiVersion: v1
kind: Service
metadata:
  name: redis
spec:
  selector: { app.kubernetes.io/component: redis }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
# Lets the only replica go, as anything stricter would block its node's drain for ever.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redis
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: redis }
