"""Takes over what was stored, and holds it against the network as it is now."""

from collections.abc import Callable
from dataclasses import replace

from ryu_qosrestore.control import records
from ryu_qosrestore.control.claims import renew_claims
from ryu_qosrestore.control.effects import Adopt, Effect
from ryu_qosrestore.control.recount import recount
from ryu_qosrestore.control.registry import Registry, install_of
from ryu_qosrestore.control.storage import Storage


def restore(
    stored: dict[str, list[records.Record]],
    registry: Registry,
    storage: Storage,
    emit: Callable[[Effect], None],
) -> None:
    topology, hosts, bfd = registry.topology, registry.hosts, bool(registry.policy.bfd_interval_s)
    renames = records.read_topology(stored["switch"], stored["link"], topology, bfd)
    storage.save_topology()  # with today's names, and without overrides that the file has ended
    for record in stored["host"]:
        records.read_host(record, hosts)
    registry.drains = frozenset((k, n) for each in stored["drains"] for k, n in each["drains"])
    if renames:
        registry.set_drains(renames.drains(registry.drains))
    read = (records.read_connection(r, topology, hosts, renames) for r in stored["connection"])
    plans = {c: c.plan for c in sorted(read, key=lambda connection: connection.serial)}
    for connection in plans:
        registry.add(connection)
    for connection in recount(registry, plans).changed:
        registry.save(connection)
    renew_claims(registry)
    for connection in plans:
        connection.revision = 1
        if renames:
            storage.save_connection(connection)
        if connection.retired:  # its ingress may still use the old LSPs
            emit(Adopt(connection.retired, staged=connection.plan))
            emit(replace(install_of(connection), egress_first=False))
        else:
            emit(Adopt(connection.plan))
            registry.cleared(connection)
        registry.refresh(connection)
