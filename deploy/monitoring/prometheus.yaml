# An example for a Prometheus in the same Kubernetes cluster, allowed to list and watch pods.
rule_files: [alerts.yaml]
scrape_configs:
  # The alerts, the dashboard and the KEDA queries all select this name.
  - job_name: waggle
    scrape_interval: 15s
    authorization:
      # Holds MONITOR_TOKEN.
      credentials_file: /etc/prometheus/secrets/waggle/token
    # Pods and not endpoints, so that a replica that is not ready is still scraped.
    kubernetes_sd_configs:
      - role: pod
        namespaces: { names: [waggle] }
    relabel_configs:
      - action: keep
        source_labels:
          - __meta_kubernetes_pod_label_app_kubernetes_io_name
          - __meta_kubernetes_pod_container_port_name
          - __meta_kubernetes_pod_phase
        regex: waggle;monitor;Running
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
      # Not `component`, which would displace the metrics' own label of that name.
      - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
        target_label: service
