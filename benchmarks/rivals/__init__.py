"""Other people's methods, to measure the product against. None is part of it."""
