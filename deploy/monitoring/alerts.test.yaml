# promtool test rules deploy/monitoring/alerts.test.yaml
rule_files: [alerts.yaml]
tests:
  - name: a handover is quiet, and partitions left without an owner are not
    interval: 1m
    input_series:
      - series: waggle_partitions{job="waggle",instance="a",component="delivery"}
        values: 8x10
      - series: waggle_partitions{job="waggle",instance="b",component="delivery"}
        values: 8x10
      - series: waggle_partitions_open{job="waggle",instance="a",component="delivery"}
        values: 4x10
      - series: waggle_partitions_open{job="waggle",instance="b",component="delivery"}
        values: 4 0 4 4 1x6
    alert_rule_test:
      - { alertname: WagglePartitionsUnowned, eval_time: 1m }
      - { alertname: WagglePartitionsUnowned, eval_time: 2m }
      - alertname: WagglePartitionsUnowned
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, component: delivery }
            exp_annotations:
              summary: 3 partitions of delivery have no owner at work.
              action: A takeover takes seconds. Check that NATS has a quorum, then the replicas' logs.
      - alertname: WaggleComponentMissing
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, job: waggle, component: dispatch }
            exp_annotations:
              summary: No replica of dispatch is reporting, so messages may be stuck.
              action: Start one, or read why it stopped in its log. Accepted messages are kept meanwhile.

  - name: the store is counted once, however many gateways report it
    interval: 1m
    input_series:
      - { series: 'waggle_store_bytes{job="waggle",instance="a"}', values: 90x20 }
      - { series: 'waggle_store_bytes{job="waggle",instance="b"}', values: 90x20 }
      - { series: 'waggle_store_limit_bytes{job="waggle",instance="a"}', values: 100x20 }
    alert_rule_test:
      - { alertname: WaggleStoreFull, eval_time: 20m }
      - alertname: WaggleStoreFilling
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The store is at 90% of the size that stops sends.
              action: Give NATS more room, or shorten retention. Draining inboxes frees nothing.

  - name: a store with no limit is never full
    interval: 1m
    input_series:
      - { series: 'waggle_store_bytes{job="waggle"}', values: 90x20 }
    alert_rule_test:
      - { alertname: WaggleStoreFilling, eval_time: 20m }
      - { alertname: WaggleStoreFull, eval_time: 20m }

  - name: only the bus's own failures count against it
    interval: 1m
    input_series:
      - { series: 'waggle_sends_total{job="waggle",outcome="accepted"}', values: 0+60x30 }
      - { series: 'waggle_sends_total{job="waggle",outcome="rate_limited"}', values: 0+30x30 }
      - { series: 'waggle_sends_total{job="waggle",outcome="unavailable"}', values: 0x14 0+30x15 }
    alert_rule_test:
      - { alertname: WaggleSendsFailing, eval_time: 14m }
      - alertname: WaggleSendsFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 25% of sends are failing.
              action: Check that NATS has a quorum and keeps up, then the gateways' logs.
