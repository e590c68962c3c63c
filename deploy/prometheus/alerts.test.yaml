# Each series turns bad after five minutes. An alert must be quiet before its time, and then fire.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: up{job="murmur",instance="a"}
        values: 1x5 0x30
    alert_rule_test:
      - { alertname: MurmurNodeDown, eval_time: 6m }
      - alertname: MurmurNodeDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: murmur, instance: a, severity: warning }
            exp_annotations:
              summary: "Prometheus cannot reach a."
  - interval: 1m
    input_series:
      - series: murmur_ready{instance="a"}
        values: 1x5 0x30
    alert_rule_test:
      - { alertname: MurmurNodeNotReady, eval_time: 15m }
      - alertname: MurmurNodeNotReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "a is not ready; its /health says why."
  - interval: 1m
    input_series:
      - series: murmur_partitions_leaderless{job="murmur",instance="a"}
        values: 0x5 7x30
    alert_rule_test:
      - { alertname: MurmurPartitionsDown, eval_time: 6m }
      - alertname: MurmurPartitionsDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: murmur, severity: critical }
            exp_annotations:
              summary: "7 partitions have no primary, so their keys cannot be used."
  - interval: 1m
    input_series:
      - series: murmur_partitions_led_by_stale_copy{job="murmur",instance="a"}
        values: 0x5 7x30
    alert_rule_test:
      - { alertname: MurmurPartitionsFromStaleCopies, eval_time: 6m }
      - alertname: MurmurPartitionsFromStaleCopies
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: murmur, severity: critical }
            exp_annotations:
              summary: "7 partitions are served by a copy that was not in sync, and may lack writes."
  - interval: 1m
    input_series:
      - series: murmur_partitions_under_replicated{job="murmur",instance="a"}
        values: 0x5 7x30
    alert_rule_test:
      - { alertname: MurmurTooFewCopies, eval_time: 15m }
      - alertname: MurmurTooFewCopies
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: murmur, severity: warning }
            exp_annotations:
              summary: "7 partitions have too few copies in sync."
  - interval: 1m
    input_series:
      - series: murmur_log_failing{instance="a"}
        values: 0x5 1x30
    alert_rule_test:
      - { alertname: MurmurLogUnwritable, eval_time: 6m }
      - alertname: MurmurLogUnwritable
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: "a cannot write its log; check its disk."
  - interval: 1m
    input_series:
      - series: murmur_log_last_compaction_ok{instance="a"}
        values: 1x5 0x30
    alert_rule_test:
      - { alertname: MurmurCompactionFailing, eval_time: 15m }
      - alertname: MurmurCompactionFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "a cannot compact its log, which will grow until the disk is full."
  - interval: 1m
    input_series:
      - series: murmur_blobs_missing{instance="a"}
        values: 0x5 7x30
    alert_rule_test:
      - { alertname: MurmurBlobsMissing, eval_time: 25m }
      - alertname: MurmurBlobsMissing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "a lacks 7 blobs."
  - interval: 1m
    input_series:
      - series: murmur_store_used_bytes{instance="a",store="s"}
        values: 50x5 95x30
      - series: murmur_store_info{instance="a",store="s",eviction_policy="noeviction"}
        values: 1x36
      - series: murmur_memory_max_bytes{instance="a"}
        values: 100x36
      - series: murmur_store_used_bytes{instance="b",store="s"}
        values: 99x36
      - series: murmur_store_info{instance="b",store="s",eviction_policy="s3fifo"}
        values: 1x36
      - series: murmur_memory_max_bytes{instance="b"}
        values: 100x36
    alert_rule_test:
      - { alertname: MurmurMemoryNearlyFull, eval_time: 10m }
      - alertname: MurmurMemoryNearlyFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "Stores that cannot evict fill over 90% of the cap on a; writes will soon be refused."
  - interval: 1m
    input_series:
      - series: murmur_replication_lag_seconds_sum{instance="a"}
        values: 0+1x5 6+50x30
      - series: murmur_replication_lag_seconds_count{instance="a"}
        values: 0+100x36
    alert_rule_test:
      - { alertname: MurmurReplicationSlow, eval_time: 15m }
      - alertname: MurmurReplicationSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "Replicas take over 100 ms to acknowledge the writes of a."
  - interval: 1m
    input_series:
      - series: murmur_command_errors_total{instance="a",door="resp",command="set"}
        values: 0x5 0+100x30
      - series: murmur_command_errors_total{instance="a",door="resp",command="unknown"}
        values: 0+100x36
      - series: murmur_commands_total{instance="a",door="resp"}
        values: 0+600x36
    alert_rule_test:
      - { alertname: MurmurManyErrors, eval_time: 15m }
      - alertname: MurmurManyErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: a, door: resp, severity: warning }
            exp_annotations:
              summary: "Over 5% of the resp requests to a fail."
