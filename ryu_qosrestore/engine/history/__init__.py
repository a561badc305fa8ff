"""What happened to each connection, kept for `keep_history`, with the events and drop counters."""
