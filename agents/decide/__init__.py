"""Agents that turn alarms into named incidents with advice."""
