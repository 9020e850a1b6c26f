"""The operators' web page, and the API behind it."""
