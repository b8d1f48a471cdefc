# Everything but NATS and Redis. A service's file holds only what is its own: the label
# app.kubernetes.io/name=waggle brings it the rest, and its network paths.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waggle
resources:
  - namespace.yaml
  - network.yaml
  - gateway.yaml
  - ingest.yaml
  - dispatch.yaml
  - delivery.yaml
  - coordinator.yaml
  - backup.yaml
  - restore.yaml
components:
  - ../../components/restricted
configMapGenerator:
  - name: waggle-config
    literals:
      - WAGGLE_NATS_URL=nats://nats-0.nats:4222,nats://nats-1.nats:4222,nats://nats-2.nats:4222
      - WAGGLE_NATS_REPLICAS=3
      - WAGGLE_NATS_WAIT=5m
      # Two thirds of the memory limit. The rest is for buffers, which live outside the heap.
      - NODE_OPTIONS=--max-old-space-size=512
  - name: waggle-settings
    files: [waggle.yaml]
patches:
  - path: patches/image.yaml
    target: { kind: Deployment }
  - path: patches/server.yaml
    target: { kind: Deployment, labelSelector: app.kubernetes.io/name=waggle }
  - path: patches/redis-client.yaml
    target: { kind: Deployment, labelSelector: waggle/redis=client }
  - path: patches/channels.yaml
    target: { kind: Deployment, name: ingest|delivery }
