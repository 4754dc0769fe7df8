# Firedamp on one Docker host, reachable on its loopback only. See docs/deployment.md.
name: firedamp

x-role: &role
  build: ..
  restart: unless-stopped
  stop_grace_period: 45s
  read_only: true
  volumes: [/tmp]  # uploads and audit bundles pass through it
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    FIREDAMP_DATABASE_URL: postgresql://firedamp:${POSTGRES_PASSWORD:?set it in deploy/.env, in letters and digits}@timescaledb/firedamp
    FIREDAMP_KAFKA_BOOTSTRAP: kafka:19092
    FIREDAMP_HEALTH_PORT: "8000"
    FIREDAMP_COMPRESS_AFTER_DAYS: ${FIREDAMP_COMPRESS_AFTER_DAYS:-}
    FIREDAMP_WEBHOOK_URL: ${FIREDAMP_WEBHOOK_URL:-}
    FIREDAMP_WEBHOOK_SECRET: ${FIREDAMP_WEBHOOK_SECRET:-}
    FIREDAMP_SMTP_HOST: ${FIREDAMP_SMTP_HOST:-}
    FIREDAMP_SMTP_PORT: ${FIREDAMP_SMTP_PORT:-}
    FIREDAMP_SMTP_SECURITY: ${FIREDAMP_SMTP_SECURITY:-}
    FIREDAMP_SMTP_FROM: ${FIREDAMP_SMTP_FROM:-}
    FIREDAMP_SMTP_USERNAME: ${FIREDAMP_SMTP_USERNAME:-}
    FIREDAMP_SMTP_PASSWORD: ${FIREDAMP_SMTP_PASSWORD:-}
    FIREDAMP_MAIL_GATHER_S: ${FIREDAMP_MAIL_GATHER_S:-}
    FIREDAMP_DASHBOARD_URL: ${FIREDAMP_DASHBOARD_URL:-}
  depends_on:
    migrate: { condition: service_completed_successfully }
  healthcheck:
    test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8000/readyz')"]
    interval: 10s
    timeout: 8s
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    stop_grace_period: 45s
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: HOST://:9092,ROLES://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,ROLES://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,ROLES:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: ROLES
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      # With no replica to fall back on, an acknowledged message must be on the disk.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: "1"
      KAFKA_LOG_MESSAGE_TIMESTAMP_TYPE: LogAppendTime
      KAFKA_LOG_RETENTION_HOURS: "720"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 20s
      timeout: 15s
      start_period: 90s

  timescaledb:
    image: timescale/timescaledb:2.29.2-pg17
    restart: unless-stopped
    stop_grace_period: 45s
    shm_size: 256m
    command: [postgres, -c, max_connections=200, -c, max_locks_per_transaction=256]
    volumes: ["timescaledb:/var/lib/postgresql/data"]
    environment:
      POSTGRES_USER: firedamp
      POSTGRES_DB: firedamp
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env, in letters and digits}
      TIMESCALEDB_TELEMETRY: "off"
    healthcheck:
      # Over TCP: the temporary server that sets up a new volume answers on the socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=firedamp]
      interval: 5s
      start_period: 60s

  migrate:
    <<: *role
    command: [migrate]
    restart: on-failure
    healthcheck: { disable: true }
    depends_on:
      kafka: { condition: service_healthy }
      timescaledb: { condition: service_healthy }

  api:
    <<: *role
    command: [api]
    ports: ["127.0.0.1:8000:8000"]

  consumer:
    <<: *role
    command: [consumer]

  worker:
    <<: *role
    command: [worker]

volumes:
  kafka:
  timescaledb:
