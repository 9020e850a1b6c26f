"""Agents that clean the samples and work out the plant's state."""
