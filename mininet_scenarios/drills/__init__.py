"""Drills: load a lab, send traffic, break something, and hold what happens against the promises."""
