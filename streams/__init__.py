"""The topology, the runtimes and the file readers. Internal."""
