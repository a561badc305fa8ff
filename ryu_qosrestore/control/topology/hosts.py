"""Where hosts have been seen."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field

from ryu_qosrestore.model.ports import End

# A host that invents addresses must not fill the switches' tables.
MOST_HOSTS = 4096
MOST_HOSTS_A_PORT = 256
MOST_ADDRESSES = 16
REPLACEABLE_AFTER_S = 300.0


@dataclass(slots=True)
class Host:
    mac: bytes
    dpid: int
    port: int
    addresses: list[str] = field(default_factory=list)
    seen_at: float = 0.0


class Hosts:
    def __init__(self) -> None:
        self.by_mac: dict[bytes, Host] = {}
        self.by_address: dict[str, Host] = {}
        self.booked: Container[str] = ()  # addresses that have connections, and are never dropped
        self._changed: set[bytes] = set()
        self._moved: set[str] = set()
        self._by_port: dict[End, dict[bytes, Host]] = {}

    @property
    def have_changed(self) -> bool:
        return bool(self._changed)

    def take_changed(self) -> list[bytes]:
        """The hosts whose rules and records are out of date."""
        changed, self._changed = self._changed, set()
        return sorted(changed)

    def take_moved(self) -> list[str]:
        """The addresses that have been found, lost, or seen at another place."""
        moved, self._moved = self._moved, set()
        return sorted(moved)

    def on_port(self, end: End) -> list[Host]:
        return list(self._by_port.get(end, {}).values())

    def learn(self, mac: bytes, end: End, address: str | None, now: float) -> None:
        host = self.by_mac.get(mac)
        if host is None or (host.dpid, host.port) != end:
            is_booked = host and any(known in self.booked for known in host.addresses)
            if not (is_booked or self._make_room(end, now)):
                return
            addresses = list(host.addresses) if host else []
            if host:
                self._remove(host)
            host = self.by_mac[mac] = Host(mac, *end)
            self._by_port.setdefault(end, {})[mac] = host
            self._changed.add(mac)
            for known in addresses:
                self._name(host, known)
        host.seen_at = now
        if address and self.by_address.get(address) is not host:
            self._name(host, address)

    def forget(self, is_gone: Callable[[Host], bool]) -> None:
        for host in [host for host in self.by_mac.values() if is_gone(host)]:
            self._remove(host)

    def forget_mac(self, mac: bytes) -> None:
        if host := self.by_mac.get(mac):
            self._remove(host)

    def forget_port(self, end: End) -> None:
        for host in self.on_port(end):
            self._remove(host)

    def _make_room(self, end: End, now: float) -> bool:
        rivals = self._by_port.get(end, {})
        if len(rivals) < MOST_HOSTS_A_PORT:
            if len(self.by_mac) < MOST_HOSTS:
                return True
            rivals = self.by_mac
        spare = (h for h in rivals.values() if not any(a in self.booked for a in h.addresses))
        oldest = min(spare, key=lambda host: host.seen_at, default=None)
        if oldest is None or now - oldest.seen_at < REPLACEABLE_AFTER_S:
            return False
        self._remove(oldest)
        return True

    def _name(self, host: Host, address: str) -> None:
        if previous := self.by_address.get(address):
            previous.addresses.remove(address)
            self._changed.add(previous.mac)
        spare = [known for known in host.addresses if known not in self.booked]
        if len(spare) >= MOST_ADDRESSES:
            host.addresses.remove(spare[0])
            self._moved.add(spare[0])
            del self.by_address[spare[0]]
        host.addresses.append(address)
        self.by_address[address] = host
        self._moved.add(address)
        self._changed.add(host.mac)

    def _remove(self, host: Host) -> None:
        del self.by_mac[host.mac]
        del self._by_port[host.dpid, host.port][host.mac]
        for address in host.addresses:
            del self.by_address[address]
            self._moved.add(address)
        self._changed.add(host.mac)
