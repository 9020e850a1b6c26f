"""Sets up and changes an installation."""
