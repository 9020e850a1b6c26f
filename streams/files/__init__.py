"""Files that pvsentry writes: models, classifiers and simulated recordings."""
