"""The runtime on Kafka. docs/kafka.md gives its design."""
