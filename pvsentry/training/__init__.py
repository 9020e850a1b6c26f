"""Gathers labelled windows for `pvsentry train`, from recordings or from the simulator."""
