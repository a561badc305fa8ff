"""The controller's decisions: events and time in, effects out."""
