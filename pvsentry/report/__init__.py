"""One self-contained HTML file about a run: what happened, and the plots behind it."""
