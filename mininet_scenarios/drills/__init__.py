"""Drills: load a lab, send traffic, break something, and check the result against promises."""
