# A policy cannot name a host, so these open one port to any address. Narrow each with
# `to: [{ ipBlock: { cidr: ... } }]`.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-nats
spec:
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: In, values: [waggle, waggle-backup] }
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 4222 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-redis
spec:
  podSelector:
    matchLabels: { waggle/redis: client }
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 6379 }]
