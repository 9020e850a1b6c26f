"""Signal processing: repair, windows and phasors."""
