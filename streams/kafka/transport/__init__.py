"""Connections, topics and records."""
