"""What failures would do to booked connections, and how often, with no controller."""
