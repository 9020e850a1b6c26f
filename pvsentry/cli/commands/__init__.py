"""One command a file, each offering a click command named `command`. Internal."""
