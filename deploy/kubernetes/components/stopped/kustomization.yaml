# Keeps the five services stopped, for a restore, and leaves NATS and Redis running. List it after
# the keda component, whose objects it patches.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  # A HorizontalPodAutoscaler leaves a Deployment with no replicas alone.
  - target: { kind: Deployment, labelSelector: app.kubernetes.io/name=waggle }
    patch: |-
      - { op: add, path: /spec/replicas, value: 0 }
  # KEDA would start it again, unless it is paused.
  - target: { kind: ScaledObject }
    patch: |-
      apiVersion: keda.sh/v1alpha1
      kind: ScaledObject
      metadata:
        name: any
        annotations: { autoscaling.keda.sh/paused-replicas: "0" }
