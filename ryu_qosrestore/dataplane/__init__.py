"""Connections as rules, rules as OpenFlow, and the reconciler that installs them."""
