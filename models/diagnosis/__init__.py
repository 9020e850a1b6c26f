"""Names a fault from the signals before and after its onset. See docs/diagnosis.md."""
