"""The built-in routers. Each is a function from a `Problem` to `Found` or `Rejected`."""
