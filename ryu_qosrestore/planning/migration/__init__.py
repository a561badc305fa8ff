"""Finds an order in which running connections can move to a plan's paths, one at a time.

Each move is make-before-break, and gives its connection a whole pair of paths that fits beside all
the others. So the invariant holds at every step, and no connection is ever without its backup.
"""
