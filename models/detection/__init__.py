"""The mathematics of the fast detectors."""
