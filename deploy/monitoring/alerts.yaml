# Prometheus rules for one installation, scraped as the job `waggle`.
# Replicas repeat some gauges, and two may report a partition while it moves: hence each max.
groups:
  - name: waggle-availability
    rules:
      - alert: WaggleGatewayMissing
        expr: absent(waggle_agent_streams{job="waggle"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No gateway is reporting, so agents may be unable to send or receive.
          action: Check that a gateway is running, and that Prometheus can scrape it.

      - alert: WaggleComponentMissing
        expr: >-
          absent(waggle_partitions{job="waggle",component="dispatch"})
          or absent(waggle_partitions{job="waggle",component="delivery"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica of {{ $labels.component }} is reporting, so messages may be stuck.
          action: Start one, or read why it stopped in its log. Accepted messages are kept meanwhile.

      - alert: WaggleReplicaDown
        expr: up{job="waggle"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The replica at {{ $labels.instance }} cannot be scraped.
          action: Read its log. If it is healthy, check the monitor token and the network path.

      - alert: WaggleBrokerDisconnected
        expr: waggle_broker_connected{job="waggle"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The replica at {{ $labels.instance }} has no connection to NATS.
          action: Check the NATS nodes, and then the replica's log for a refused password or certificate.

      - alert: WaggleRedisDisconnected
        expr: waggle_redis_connected{job="waggle"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The gateway at {{ $labels.instance }} cannot write to Redis.
          action: Run waggle doctor, which names the cause. Redis holds no messages, so an empty one will do.

      - alert: WagglePartitionsUnowned
        expr: >-
          max by (component) (waggle_partitions{job="waggle"})
          - sum by (component) (waggle_partitions_open{job="waggle"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} partitions of {{ $labels.component }} have no owner at work."
          action: A takeover takes seconds. Check that NATS has a quorum, then the replicas' logs.

      - alert: WaggleSendsFailing
        # Only the outcomes that are the bus's fault, not the sender's.
        expr: >-
          sum(rate(waggle_sends_total{job="waggle",outcome=~"unavailable|overloaded|timeout|internal"}[5m]))
          / sum(rate(waggle_sends_total{job="waggle"}[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of sends are failing."
          action: Check that NATS has a quorum and keeps up, then the gateways' logs.

  - name: waggle-flow
    rules:
      - alert: WaggleSendsSlow
        expr: >-
          histogram_quantile(0.99,
          sum by (le) (rate(waggle_send_duration_seconds_bucket{job="waggle"}[5m]))) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The slowest 1% of sends take over {{ $value | humanizeDuration }}.
          action: A send waits for fsync and for dispatch. Check NATS's disks and dispatch's backlog.

      - alert: WaggleFallingBehind
        expr: >-
          sum by (component)
          (max by (component, partition) (waggle_log_backlog_records{job="waggle"})) > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.component }} has {{ $value }} log records yet to read."
          action: Add replicas, up to the partition count. They will not help one busy partition.

      - alert: WaggleMessagesWaiting
        expr: max(waggle_backlog_age_seconds{job="waggle"}) > 3600
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The oldest unhandled message has waited {{ $value | humanizeDuration }}.
          action: An agent is away or stuck. Raise this limit if agents are meant to be away so long.

      - alert: WaggleDeadLetters
        expr: sum(max by (partition) (waggle_dead_letters{job="waggle"})) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} dead letters are waiting."
          action: List them with `waggle dlq list`, fix the agent, and retry or purge them.

      - alert: WaggleChannelFailing
        expr: min by (channel) (waggle_channel_receiving{job="waggle"}) == 0 or min by (channel) (waggle_channel_sending{job="waggle"}) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The channel {{ $labels.channel }} is failing.
          action: See why with `waggle channel list`.

      - alert: WaggleMessagesExpired
        expr: sum(increase(waggle_receipts_total{job="waggle",stage="expired"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: Messages expired unhandled in the last hour.
          action: Find the agent that is not reading its inbox, or raise delivery.expireAfter.

  - name: waggle-store
    rules:
      - alert: WaggleStoreFilling
        expr: >-
          max(waggle_store_bytes{job="waggle"}) / max(waggle_store_limit_bytes{job="waggle"}) > 0.8
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The store is at {{ $value | humanizePercentage }} of the size that stops sends.
          action: Give NATS more room, or shorten retention. Draining inboxes frees nothing.

      - alert: WaggleStoreFull
        expr: max(waggle_store_bytes{job="waggle"}) >= max(waggle_store_limit_bytes{job="waggle"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The store is full, and sends are refused.
          action: Give NATS more room and raise maxStore if it is set, or shorten retention.

      - alert: WaggleDiskFull
        expr: max(waggle_disk_full{job="waggle"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The brokers' disks are full, so nothing is stored or delivered.
          action: Free some space on them. The bus then goes on by itself.

      - alert: WaggleUnreadableRecords
        expr: max(waggle_unreadable_records{job="waggle"}) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} log records could not be decoded, and were set aside."
          action: See them with `waggle dlq list`. Unless a channel sent them, suspect mixed versions, another writer or a bad disk.
