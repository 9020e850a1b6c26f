"""A whole installation on this machine, with a simulated fleet to watch."""
