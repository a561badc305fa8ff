"""Finds where connections lose packets, from the counters along their paths."""
