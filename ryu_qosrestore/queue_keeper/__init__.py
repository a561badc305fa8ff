"""An optional daemon for a switch, which makes its queues in Open vSwitch's place.

Open vSwitch rewrites every queue whenever a port or its database changes, and fails over only
afterwards. The keeper writes those that changed.
"""
