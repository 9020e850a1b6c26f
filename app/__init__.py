"""Finds faults in grid-connected solar plants."""
