"""How a call fails."""

from typing import Any

from ryu_qosrestore.model.errors import InputError


class ClientError(Exception):
    """A call failed. The message names the cause, and is fit to show to a user."""


class Refused(ClientError):
    """The controller refused a well-formed request. `problem` is its RFC 9457 document."""

    def __init__(self, status: int, problem: dict[str, Any]) -> None:
        hint = " (see --token)" if status == 401 else ""
        super().__init__(f"{problem['reason']}: {problem['detail']}{hint}")
        self.status = status
        self.problem = problem


class Invalid(InputError):
    """The controller found a request malformed. `problem` is its RFC 9457 document."""

    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(problem["detail"])
        self.problem = problem


class NoAnswer(ClientError):
    """The controller is away. Unless `was_refused`, the request may have reached it."""

    def __init__(self, url: str, cause: str, was_refused: bool = False) -> None:
        super().__init__(f"no answer from {url}: {cause}")
        self.was_refused = was_refused
