"""The arrival experiment."""
