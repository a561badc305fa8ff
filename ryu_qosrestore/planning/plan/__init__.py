"""Places a whole set of requests together. `planner.make_plan` is the way in."""
