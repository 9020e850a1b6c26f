"""What a fault costs, and what to do about it. See docs/advice.md."""
