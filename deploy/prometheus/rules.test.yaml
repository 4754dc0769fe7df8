# promtool test rules rules.test.yaml
rule_files: [rules.yaml]

tests:
  - name: a healthy service with a backlog that shrinks raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="firedamp", instance="a"}', values: 1x30}
      - {series: 'firedamp_ready{role="consumer"}', values: 1x30}
      - {series: 'firedamp_ready{role="worker"}', values: 1x30}
      - {series: 'firedamp_http_requests_total{route="/v1/sites", status="200"}', values: 0+100x30}
      - {series: 'firedamp_http_requests_total{route="/v1/sites", status="503"}', values: 0+1x30}
      - {series: firedamp_consumer_lag_messages, values: 900000-1000x30}
      - {series: firedamp_consumer_leaderless_partitions, values: 0x30}
      - {series: firedamp_consumer_failing, values: 0x30}
      - {series: firedamp_database_disk_full, values: 0x30}
      - {series: firedamp_consumer_open_transaction_seconds, values: 5x30}
      - {series: 'firedamp_kafka_unsafe_topics{setting="retention.ms"}', values: 0x30}
      - {series: firedamp_kafka_unchecked_topics, values: 0x30}
      - {series: firedamp_kafka_expired_timestamp_seconds, values: 0x30}
      - {series: firedamp_stale_oldest_seconds, values: 2x30}
      - {series: firedamp_worker_failures_total, values: 3x30}
      - {series: firedamp_alert_check_failures_total, values: 0x30}
      - {series: firedamp_webhook_oldest_seconds, values: 20x30}
      - {series: firedamp_mail_oldest_seconds, values: 300x30}
      - {series: 'firedamp_alerts_open{kind="device-off", severity="critical", acknowledged="true"}', values: 1x30}
      - {series: 'firedamp_alerts_open{kind="device-off", severity="critical", acknowledged="false"}', values: 0x30}
      - {series: firedamp_rejects_without_site, values: 0x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="firedamp", instance="a"}', values: 0x30}
      - {series: 'firedamp_ready{role="consumer"}', values: 0x30}
      - {series: 'firedamp_http_requests_total{route="/v1/sites", status="200"}', values: 0+100x30}
      - {series: 'firedamp_http_requests_total{route="/v1/sites", status="503"}', values: 0+10x30}
      - {series: firedamp_consumer_lag_messages, values: 20000+1000x30}
      - {series: firedamp_consumer_leaderless_partitions, values: 1x30}
      - {series: firedamp_consumer_failing, values: 1x30}
      - {series: firedamp_database_disk_full, values: 1x30}
      - {series: firedamp_consumer_open_transaction_seconds, values: 0+60x30}
      - {series: 'firedamp_kafka_unsafe_topics{setting="retention.ms"}', values: 1x30}
      - {series: firedamp_kafka_unchecked_topics, values: 1x30}
      - {series: firedamp_kafka_expired_timestamp_seconds, values: 60x30}
      - {series: firedamp_stale_oldest_seconds, values: 0+60x30}
      - {series: firedamp_worker_failures_total, values: 0x30}
      - {series: firedamp_alert_check_failures_total, values: 0+1x30}
      - {series: firedamp_webhook_oldest_seconds, values: 0+60x30}
      - {series: firedamp_mail_oldest_seconds, values: 0+60x30}
      - {series: 'firedamp_alerts_open{kind="device-off", severity="critical", acknowledged="false", instance="a"}', values: 2x30}
      - {series: 'firedamp_alerts_open{kind="device-off", severity="critical", acknowledged="false", instance="b"}', values: 2x30}
      - {series: firedamp_rejects_without_site, values: 4x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="FiredampProcessDown"}', value: 1}
          - {labels: '{alertname="FiredampNoConsumer"}', value: 1}
          - {labels: '{alertname="FiredampNoWorker"}', value: 1}
          - {labels: '{alertname="FiredampNotReady"}', value: 1}
          - {labels: '{alertname="FiredampRequestsFailing"}', value: 1}
          - {labels: '{alertname="FiredampConsumerBehind"}', value: 1}
          - {labels: '{alertname="FiredampPartitionOffline"}', value: 1}
          - {labels: '{alertname="FiredampStorageFailing"}', value: 1}
          - {labels: '{alertname="FiredampDiskFull"}', value: 1}
          - {labels: '{alertname="FiredampTransactionOpen"}', value: 1}
          - {labels: '{alertname="FiredampTopicUnsafe"}', value: 1}
          - {labels: '{alertname="FiredampTopicUnchecked"}', value: 1}
          - {labels: '{alertname="FiredampDataExpired"}', value: 1}
          - {labels: '{alertname="FiredampWorkerBehind"}', value: 1}
          - {labels: '{alertname="FiredampWorkerFailing"}', value: 1}
          - {labels: '{alertname="FiredampWebhookFailing"}', value: 1}
          - {labels: '{alertname="FiredampMailFailing"}', value: 1}
          - {labels: '{alertname="FiredampSiteAlert"}', value: 1}
          - {labels: '{alertname="FiredampRejectsWithoutSite"}', value: 1}
    alert_rule_test:
      - alertname: FiredampSiteAlert
        eval_time: 30m
        exp_alerts:
          - exp_labels: {kind: device-off, severity: critical}
            exp_annotations: {summary: "Unacknowledged device-off alerts: 2"}

  - name: compression raises an alert only when its trouble lasts
    interval: 5m
    input_series:
      - {series: 'firedamp_compression_attempts_total{outcome="failed"}', values: 0+1x300}
      - {series: firedamp_compression_due_chunks, values: 2x300}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing", alertname=~"FiredampCompression.*"})
        eval_time: 1h
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing", alertname=~"FiredampCompression.*"})
        eval_time: 25h
        exp_samples:
          - {labels: '{alertname="FiredampCompressionFailing"}', value: 1}
          - {labels: '{alertname="FiredampCompressionBehind"}', value: 1}
