"""One agent a file: typed inputs, a typed output, state and one step. Internal."""
