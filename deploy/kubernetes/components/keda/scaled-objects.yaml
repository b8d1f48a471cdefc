# One replica for each 100 unread log records, up to the partition count. The inner max counts a
# partition once while its old and new owners both report it.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: dispatch
spec:
  scaleTargetRef: { name: dispatch }
  minReplicaCount: 2
  maxReplicaCount: 8
  triggers:
    - type: prometheus
      metadata:
        query: sum(max by (partition) (waggle_log_backlog_records{job="waggle",component="dispatch"}))
        threshold: "100"
    - type: cpu
      metricType: Utilization
      metadata: { value: "80" }
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: delivery
spec:
  scaleTargetRef: { name: delivery }
  minReplicaCount: 2
  maxReplicaCount: 8
  triggers:
    - type: prometheus
      metadata:
        query: sum(max by (partition) (waggle_log_backlog_records{job="waggle",component="delivery"}))
        threshold: "100"
    - type: cpu
      metricType: Utilization
      metadata: { value: "80" }
