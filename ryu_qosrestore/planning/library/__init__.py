"""The public Python functions and classes. They check what callers pass, and then delegate."""
