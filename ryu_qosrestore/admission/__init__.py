"""Reservations of bandwidth, and the one routine that admits a request."""
