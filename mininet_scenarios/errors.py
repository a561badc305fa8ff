"""The error that means "the lab could not do it", as against bad input."""


class LabError(Exception):
    """The message says what failed and why."""
