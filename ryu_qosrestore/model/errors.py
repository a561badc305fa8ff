"""The one error that means "the user's input is wrong"."""


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and is fit to show as it is."""
