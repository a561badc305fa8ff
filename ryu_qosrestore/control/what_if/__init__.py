"""What failures would do. The controller's own failover and repair run on a copy of its state."""
