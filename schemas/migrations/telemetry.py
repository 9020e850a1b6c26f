"""The screen of slow telemetry."""

from pvsentry.schemas.migrations import discard

discard("QualityState", 1, "screen.latest")
