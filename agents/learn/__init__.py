"""Agents that learn and update a stream's models."""
