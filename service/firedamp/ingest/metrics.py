"""The consumer's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

MESSAGES = Counter("firedamp_consumer_messages", "Kafka records stored")
READINGS = Counter("firedamp_consumer_readings", "Readings, by what became of them", ["outcome"])
REJECTS = Counter("firedamp_consumer_rejects", "Rejects kept")
RETRIES = Counter("firedamp_consumer_retries", "Failures that were retried, by the server at fault", ["server"])
WRITE_SECONDS = Histogram("firedamp_consumer_write_seconds", "Time to store one batch, retries included")
LAG = Gauge("firedamp_consumer_lag_messages", "Kafka records not yet stored, in this consumer's partitions")
LEADERLESS = Gauge("firedamp_consumer_leaderless_partitions", "Partitions of this consumer that no broker can serve")
EXPIRED = Gauge("firedamp_kafka_expired_messages", "Kafka records ever deleted before they were stored")
EXPIRED_AT = Gauge("firedamp_kafka_expired_timestamp_seconds", "When the last such loss was noticed; 0 if never")
OPEN_TRANSACTION = Gauge(
    "firedamp_consumer_open_transaction_seconds", "How long an open transaction has held up one of its partitions"
)
UNSAFE_TOPICS = Gauge("firedamp_kafka_unsafe_topics", "Topics that can lose data, by the setting at fault", ["setting"])
UNCHECKED_TOPICS = Gauge("firedamp_kafka_unchecked_topics", "Topics whose settings Kafka does not let us read")
