"""The error that means "the lab could not do it", as against bad input."""

from ryu_qosrestore.cli.errors import CommandFailed


class LabError(CommandFailed):
    """The message says what failed and why."""
