# Scales dispatch and delivery on their backlog as well as on CPU. KEDA makes its own autoscalers,
# which would fight those of the base.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - scaled-objects.yaml
patches:
  - target: { kind: HorizontalPodAutoscaler, name: dispatch|delivery }
    patch: |-
      apiVersion: autoscaling/v2
      kind: HorizontalPodAutoscaler
      metadata:
        name: any
      $patch: delete
  - target: { kind: ScaledObject }
    patch: |-
      - op: add
        path: /spec/triggers/0/metadata/serverAddress
        value: http://prometheus-operated.monitoring.svc:9090
