"""Writes a switch's queues, BFD and MTU settings to its OVSDB."""
