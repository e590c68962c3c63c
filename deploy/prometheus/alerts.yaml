# The scrape job must be named murmur. Check with: promtool test rules alerts.test.yaml
groups:
  - name: murmur
    rules:
      - alert: MurmurNodeDown
        expr: up{job="murmur"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Prometheus cannot reach {{ $labels.instance }}."
      - alert: MurmurNodeNotReady
        expr: murmur_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not ready; its /health says why."
      - alert: MurmurPartitionsDown
        expr: max by (job) (murmur_partitions_leaderless) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} partitions have no primary, so their keys cannot be used."
      - alert: MurmurPartitionsFromStaleCopies
        expr: max by (job) (murmur_partitions_led_by_stale_copy) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} partitions are served by a copy that was not in sync, and may lack writes."
      - alert: MurmurTooFewCopies
        expr: max by (job) (murmur_partitions_under_replicated) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} partitions have too few copies in sync."
      - alert: MurmurLogUnwritable
        expr: murmur_log_failing == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write its log; check its disk."
      - alert: MurmurCompactionFailing
        expr: murmur_log_last_compaction_ok == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot compact its log, which will grow until the disk is full."
      - alert: MurmurBlobsMissing
        expr: murmur_blobs_missing > 0
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} lacks {{ $value }} blobs."
      - alert: MurmurMemoryNearlyFull
        expr: >-
          sum by (instance) (murmur_store_used_bytes and on (instance, store)
          murmur_store_info{eviction_policy="noeviction"}) / on (instance) murmur_memory_max_bytes
          > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Stores that cannot evict fill over 90% of the cap on {{ $labels.instance }}; writes will soon be refused."
      - alert: MurmurReplicationSlow
        expr: >-
          rate(murmur_replication_lag_seconds_sum[5m]) /
          rate(murmur_replication_lag_seconds_count[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Replicas take over 100 ms to acknowledge the writes of {{ $labels.instance }}."
      - alert: MurmurManyErrors
        # Client libraries try commands of newer servers each time that they connect.
        expr: >-
          sum by (instance, door) (rate(murmur_command_errors_total{command!="unknown"}[5m]))
          / sum by (instance, door) (rate(murmur_commands_total[5m])) > 0.05
          and sum by (instance, door) (rate(murmur_commands_total[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 5% of the {{ $labels.door }} requests to {{ $labels.instance }} fail."
