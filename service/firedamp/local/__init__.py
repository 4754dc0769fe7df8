"""Everything on one machine: a private Apache Kafka, a private TimescaleDB and the roles behind `firedamp up`."""
