"""The built-in drills, in the same YAML as users' own."""
