"""How readings get in: the message, the file readers, and the Kafka producer and consumer."""
