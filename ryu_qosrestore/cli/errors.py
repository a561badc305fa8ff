"""How a command fails. Bad input is `InputError` instead, and ends with status 2."""

from mininet_scenarios.errors import LabError
from ryu_qosrestore.client.rest import ClientError


class CommandFailed(Exception):
    """The command could not do its job."""


# Their messages are shown as they are, and the status is 1.
FAILURES = (CommandFailed, ClientError, LabError)
