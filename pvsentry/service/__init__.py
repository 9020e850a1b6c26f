"""`pvsentry run`: all the parts of one plant, kept running on one machine."""
