"""What each switch should hold, as pure functions of the controller's state."""
