"""Replay, verification and bundles."""
