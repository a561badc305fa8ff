"""Which OpenFlow channel speaks for each dpid, when more than one claims to.

A second channel is either the same switch, back before its old channel was missed, or another
switch with the same dpid. Whether the old channel still answers tells them apart. A channel that
is not wanted stays open and unheard, since closing it would only make it connect again.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import eventlet

from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.host.sockets import SwitchSocket

log = logging.getLogger("qosrestore")

Post = Callable[[Callable[[Engine], None]], None]
WAIT_FOR_THE_FIRST_S = 15.0  # longer than Open vSwitch waits before it connects again


class Datapath(Protocol):
    """What we use of Ryu's."""

    id: int
    address: tuple[str, int]
    socket: SwitchSocket
    ports: dict[int, Any]

    def close(self) -> None: ...


class Datapaths:
    def __init__(self, post: Post, receive: Callable[[Datapath, list[bytes]], None]) -> None:
        self._post = post
        self._receive = receive
        self.current: dict[int, Datapath] = {}
        self.addresses: dict[int, str] = {}
        self._waiting: dict[int, dict[Datapath, bool]] = {}  # True once it is a proven duplicate
        self._first_macs: dict[int, set[str]] = {}  # of the switch that had a dpid first

    def arrived(self, datapath: Datapath, engine: Engine) -> None:
        dpid, old = datapath.id, self.current.get(datapath.id)
        if datapath.socket.is_auxiliary:
            return
        first = self._first_macs.get(dpid, set())
        is_the_first_again = old and first & _macs(datapath) and not first & _macs(old)
        if old is None or is_the_first_again or not engine.devices.channel(dpid).connected:
            self._adopt(datapath, engine)
            return
        self._waiting.setdefault(dpid, {})[datapath] = False
        engine.devices.channel(dpid).when_it_answers(partial(self._name_duplicate, old, datapath))

    def left(self, datapath: Datapath, engine: Engine) -> None:
        self._waiting.get(datapath.id, {}).pop(datapath, None)
        if self.is_current(datapath):
            self.close(datapath.id)
            engine.disconnected(datapath.id)

    def introduce(self, engine: Engine) -> None:
        """To an engine that has replaced another. The channels stay open."""
        for dpid, datapath in self.current.items():
            engine.connected(dpid, datapath.socket.tables)

    def is_current(self, datapath: Datapath) -> bool:
        return self.current.get(datapath.id) is datapath

    def close(self, dpid: int) -> None:
        if datapath := self.current.pop(dpid, None):
            eventlet.spawn_n(datapath.close)  # it waits while any app's queue is full
        for waiting, is_duplicate in self._waiting.get(dpid, {}).items():
            pause_s = WAIT_FOR_THE_FIRST_S if is_duplicate else 0
            eventlet.spawn_after(pause_s, self._post, partial(self._try_again, waiting))

    def _try_again(self, datapath: Datapath, engine: Engine) -> None:
        if self._waiting.get(datapath.id, {}).pop(datapath, None) is not None:
            self.arrived(datapath, engine)

    def _adopt(self, datapath: Datapath, engine: Engine) -> None:
        self.close(datapath.id)
        self.current[datapath.id] = datapath
        datapath.socket.receive = partial(self._receive, datapath)
        self.addresses[datapath.id] = datapath.address[0]
        engine.connected(datapath.id, datapath.socket.tables)

    def _name_duplicate(self, old: Datapath, new: Datapath) -> None:
        if new in self._waiting[new.id]:
            self._waiting[new.id][new] = True
            self._first_macs.setdefault(old.id, _macs(old))
            log.error(
                "two switches have the same dpid %x: the one at %s:%d is ignored, as the one at "
                "%s:%d is already connected. Give each switch a datapath-id of its own",
                *(new.id, *new.address[:2], *old.address[:2]),
            )


def _macs(datapath: Datapath) -> set[str]:
    return {port.hw_addr for port in (datapath.ports or {}).values()}
