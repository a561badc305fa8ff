"""The emulated lab, its traffic probe and the failover drills."""
