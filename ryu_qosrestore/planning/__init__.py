"""Offline analysis: what a topology can protect, what bookings load it with, and simulation."""
