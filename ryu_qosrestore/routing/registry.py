"""Routers by name: ours, and those that other packages offer through an entry point."""

from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, cast

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.routing.plug_ins import adapted
from ryu_qosrestore.routing.protocol import Router

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

DEFAULT_ROUTER = "exact"
ENTRY_POINT_GROUP = "ryu_qosrestore.routers"

# Name: module. Imported on use, which keeps the solver out of processes that never call it.
_BUILT_IN = {
    "exact": "exact",
    "lp": "lp",
    "decomposed": "decomposed",
    "static": "decomposed",
    "effective": "decomposed",
    "two-step": "two_step",
}


def router_names() -> list[str]:
    return [*_BUILT_IN, *sorted(_plug_ins().keys() - _BUILT_IN.keys())]


def is_built_in(name: str) -> bool:
    return name in _BUILT_IN


def default_time_limit_s(name: str) -> float:
    return 10.0 if name == "lp" else 0.25


def find_router(name: str, *, static_rate_bps: int | None = None) -> Router:
    """The router of this name. Only `static` uses the rate, which defaults to each request's."""
    if name in _BUILT_IN:
        module = import_module(f"{__package__}.routers.{_BUILT_IN[name]}")
        router = getattr(module, name.replace("-", "_"))
        return cast(
            Router, partial(router, rate_bps=static_rate_bps) if name == "static" else router
        )
    if name not in _plug_ins():
        known = router_names()
        raise InputError(f"{unknown_name('router', name, known)} (known: {', '.join(known)})")
    entry = _plug_ins()[name]
    try:
        router = entry.load()
    except Exception as error:  # another package's code can fail in any way
        raise InputError(f"router {name!r} ({entry.value}) does not load: {error}") from error
    if not callable(router):
        raise InputError(f"router {name!r} ({entry.value}) is not a function")
    return partial(adapted, router)


@cache
def _plug_ins() -> "dict[str, EntryPoint]":
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
