"""Events, their wire format and the plant configuration."""
