"""DC telemetry: data quality, operating state, the voltage regression and expected output."""
