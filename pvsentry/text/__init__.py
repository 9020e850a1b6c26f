"""What people read about an incident."""
