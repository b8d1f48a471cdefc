# The services alone, over your own NATS and Redis. Set the addresses here and in redis.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waggle
resources:
  - ../../base/services
  - network.yaml
configMapGenerator:
  - name: waggle-config
    behavior: merge
    literals:
      - WAGGLE_NATS_URL=tls://nats-0.example.com:4222,tls://nats-1.example.com:4222,tls://nats-2.example.com:4222
patches:
  - path: authorities.yaml
    target: { kind: Deployment }
  - path: restore-authorities.yaml
  - path: redis.yaml
    target: { kind: Deployment, labelSelector: waggle/redis=client }
