"""Collects what the agents say of a stream, in bounded memory, for web/timeline.js to plot."""
