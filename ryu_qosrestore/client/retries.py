"""What makes a request safe to send twice."""

import os
from collections.abc import Mapping

from ryu_qosrestore.client.errors import ClientError, NoAnswer, Refused

_OF_A_TAKEOVER = ("standby", "no-active", "database-unreachable")
# Of a first attempt that is still being taken back, or of a controller that starts or stops.
_WHILE_IT_SETTLES = ("outcome-unknown", "being-removed", "not-running")


def with_ids(method: str, path: str, body: object) -> object:
    """The controller would make up another id at each attempt, and so book each."""
    if method == "POST" and path == "/connections":
        return _with_id(body)
    is_batch = method == "POST" and path == "/batch"
    if is_batch and isinstance(body, Mapping) and isinstance(body.get("connections"), list):
        return {**body, "connections": list(map(_with_id, body["connections"]))}
    return body


def _with_id(request: object) -> object:
    if not isinstance(request, Mapping) or request.get("id") is not None:
        return request
    return {**request, "id": f"c-{os.urandom(6).hex()}"}


def may_pass(error: ClientError, is_pair: bool, is_in_doubt: bool) -> bool:
    """Whether a takeover could cure this failure. A sole controller's failures are final."""
    if not isinstance(error, Refused):
        return is_pair
    reason = error.problem["reason"]
    if reason == "being-removed" and not is_in_doubt:
        return False
    return reason in _OF_A_TAKEOVER or (is_pair and reason in _WHILE_IT_SETTLES)


def leaves_doubt(error: ClientError) -> bool:
    """Whether the request may have taken effect all the same."""
    if isinstance(error, Refused):
        return bool(error.problem["reason"] == "outcome-unknown")
    return not (isinstance(error, NoAnswer) and error.was_refused)


def was_done_before(method: str, error: ClientError) -> bool:
    """Of a request whose earlier attempt left doubt."""
    return method == "DELETE" and isinstance(error, Refused) and error.status == 404
