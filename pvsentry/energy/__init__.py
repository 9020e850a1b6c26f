"""The energy account: what each unit gave, what it should have given, and where the rest went."""
