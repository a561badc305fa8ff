"""A switch beyond OpenFlow: its OVSDB and its qdiscs, for the controller and the queue keeper."""
