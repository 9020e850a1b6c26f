"""Where a unit's energy went. These models may use a whole span, as they decide no incident."""
