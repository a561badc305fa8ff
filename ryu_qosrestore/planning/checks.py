"""What must hold of a set of requests before any of it is routed offline."""

from collections.abc import Iterable

from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.constraints import check_names
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.window import require_not_over
from ryu_qosrestore.routing.registry import find_router


def check_requests(network: Network, requests: Iterable[Request], now: float) -> None:
    """Raise `InputError` for the first that names what does not exist, or is over."""
    routers = set[str]()
    for request in requests:
        with located(f"request {request.id!r}"):
            check_names(network, request)
            require_not_over(request.window, now)
            if request.router and request.router not in routers:
                find_router(request.router)
                routers.add(request.router)
