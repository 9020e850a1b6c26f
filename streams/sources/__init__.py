"""Live equipment in: sources give rows, the spool keeps them, and a forwarder sends them on."""
