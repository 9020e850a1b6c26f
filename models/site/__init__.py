"""A site as a whole: each unit against its peers and the weather."""
