# docs/operations.md says what to do about each. Figures read from the database are the same on every worker: take `max`.
groups:
  - name: firedamp-service
    rules:
      - alert: FiredampProcessDown
        expr: up{job=~"firedamp.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: FiredampNoConsumer
        expr: absent(firedamp_ready{role="consumer"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No consumer is storing readings
      - alert: FiredampNoWorker
        expr: absent(firedamp_ready{role="worker"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker is keeping totals and site alerts
      - alert: FiredampNotReady
        expr: firedamp_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} at {{ $labels.instance }} is making no progress"
      - alert: FiredampRequestsFailing
        expr: >
          sum(rate(firedamp_http_requests_total{status=~"5..", route=~"/v1/.*"}[5m]))
          / sum(rate(firedamp_http_requests_total{route=~"/v1/.*"}[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail"
      - alert: FiredampConsumerBehind
        expr: sum(firedamp_consumer_lag_messages) > 10000 and sum(delta(firedamp_consumer_lag_messages[10m])) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} messages wait in Kafka, and the backlog is not shrinking"
      - alert: FiredampStorageFailing
        expr: firedamp_consumer_failing > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The consumer at {{ $labels.instance }} cannot store some readings, and the database is not at fault"
      - alert: FiredampDiskFull
        expr: max(firedamp_database_disk_full) > 0
        labels: {severity: critical}
        annotations:
          summary: The database's disk is full
      - alert: FiredampCompressionFailing
        expr: sum(increase(firedamp_compression_attempts_total{outcome="failed"}[30m])) > 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: Compressing old readings keeps failing
      - alert: FiredampCompressionBehind
        expr: min(firedamp_compression_due_chunks) > 0
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: Old readings have awaited compression for a day
      - alert: FiredampPartitionOffline
        expr: sum(firedamp_consumer_leaderless_partitions) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Partitions that no broker can serve: {{ $value }}"
      - alert: FiredampTransactionOpen
        expr: max(firedamp_consumer_open_transaction_seconds) > 120
        labels: {severity: warning}
        annotations:
          summary: "A gateway's open transaction has held up a partition for {{ $value | humanizeDuration }}"
      - alert: FiredampTopicUnsafe
        expr: max by (setting) (firedamp_kafka_unsafe_topics) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Topics whose {{ $labels.setting }} can lose data: {{ $value }}"
      - alert: FiredampTopicUnchecked
        expr: max(firedamp_kafka_unchecked_topics) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "Topics whose settings Firedamp may not read: {{ $value }}"
      - alert: FiredampDataExpired
        expr: time() - max(firedamp_kafka_expired_timestamp_seconds > 0) < 86400
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted messages before they were stored
      - alert: FiredampWorkerBehind
        expr: max(firedamp_stale_oldest_seconds) > 300
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A site has waited {{ $value | humanizeDuration }} for a worker"
      - alert: FiredampWorkerFailing
        expr: >
          sum(increase(firedamp_worker_failures_total[15m])) > 0
          or sum(increase(firedamp_alert_check_failures_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A worker cannot compute a site's total or alerts
      - alert: FiredampWebhookFailing
        expr: max(firedamp_webhook_oldest_seconds) > 900
        labels: {severity: critical}
        annotations:
          summary: "An event has waited {{ $value | humanizeDuration }} for the webhook's receiver"
      - alert: FiredampMailFailing
        expr: max(firedamp_mail_oldest_seconds) > 1200
        labels: {severity: critical}
        annotations:
          summary: "E-mail has waited {{ $value | humanizeDuration }} for the mail server"

  - name: firedamp-sites
    rules:
      - alert: FiredampSiteAlert
        expr: max by (kind, severity) (firedamp_alerts_open{acknowledged="false"}) > 0
        for: 15m
        annotations:
          summary: "Unacknowledged {{ $labels.kind }} alerts: {{ $value }}"
      - alert: FiredampRejectsWithoutSite
        expr: max(firedamp_rejects_without_site) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Rejects that name no known site: {{ $value }}"
