"""How a command fails. Bad input is `InputError` instead, and ends with status 2."""


class CommandFailed(Exception):
    """The command could not do its job. The message is shown as it is, and the status is 1."""
