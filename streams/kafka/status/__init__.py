"""How streams and workers are doing."""
