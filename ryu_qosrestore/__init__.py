"""Protected OpenFlow connections with a guaranteed rate and delay bound.

The names here are the public API. They load on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ryu_qosrestore.admission.library import Admitted as Admitted
    from ryu_qosrestore.admission.library import Booked as Booked
    from ryu_qosrestore.admission.library import Route as Route
    from ryu_qosrestore.formats.topology import load_topology as load_topology
    from ryu_qosrestore.model.errors import InputError as InputError
    from ryu_qosrestore.model.network import Network as Network
    from ryu_qosrestore.model.request import Avoid as Avoid
    from ryu_qosrestore.model.request import Request as Request
    from ryu_qosrestore.planning.library.failures import Availability as Availability
    from ryu_qosrestore.planning.library.failures import WhatIf as WhatIf
    from ryu_qosrestore.planning.library.failures import availability as availability
    from ryu_qosrestore.planning.library.failures import what_if as what_if
    from ryu_qosrestore.planning.library.files import load_requests as load_requests
    from ryu_qosrestore.planning.library.plan import Plan as Plan
    from ryu_qosrestore.planning.library.plan import plan as plan
    from ryu_qosrestore.planning.library.reservations import Reservations as Reservations
    from ryu_qosrestore.planning.library.routers import answer as answer
    from ryu_qosrestore.routing.protocol import Found as Found
    from ryu_qosrestore.routing.protocol import Problem as Problem
    from ryu_qosrestore.routing.protocol import Rejected as Rejected
else:
    _MODULES = {
        "Admitted": "admission.library",
        "Availability": "planning.library.failures",
        "Avoid": "model.request",
        "Booked": "admission.library",
        "Found": "routing.protocol",
        "InputError": "model.errors",
        "Network": "model.network",
        "Plan": "planning.library.plan",
        "Problem": "routing.protocol",
        "Rejected": "routing.protocol",
        "Request": "model.request",
        "Reservations": "planning.library.reservations",
        "Route": "admission.library",
        "WhatIf": "planning.library.failures",
        "answer": "planning.library.routers",
        "availability": "planning.library.failures",
        "load_requests": "planning.library.files",
        "load_topology": "formats.topology",
        "plan": "planning.library.plan",
        "what_if": "planning.library.failures",
    }
    __all__ = list(_MODULES)

    def __dir__():
        return [*__all__, *(name for name in globals() if name.startswith("__"))]

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
