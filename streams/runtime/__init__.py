"""Runs agents on frames, with or without a broker."""
