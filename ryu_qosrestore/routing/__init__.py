"""Routers, one a file, behind one protocol."""
