"""The package's version. Raise it with any change to what the agents decide."""

RELEASE = "0.2.0"
FIRST_RELEASE = "0.1.0"
"""It wrote version 1 of every format, and did not put deployments on record."""
