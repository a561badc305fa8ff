"""The switches, links and hosts that the controller has discovered."""
