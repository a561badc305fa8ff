"""Topology and request files, and the JSON shape of results."""
