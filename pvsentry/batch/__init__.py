"""Running on files: monitoring, fitting, inspection and publishing."""
