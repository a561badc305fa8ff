"""What measured loss adds to a connection's verdict."""

from ryu_qosrestore.control.connection import Connection, Lsp, Verdict
from ryu_qosrestore.control.topology.losses import Loss, Place, format_share
from ryu_qosrestore.control.topology.state import Topology


def with_suspects(verdict: Verdict, connection: Connection, topology: Topology) -> Verdict:
    legs, details = (connection.leaving or connection.plan).legs, {}
    for place, loss in sorted(topology.losses.items()):
        if loss.only and connection.serial not in loss.only:
            continue
        name, share = topology.name_of(place), format_share(loss.share)
        on_service = any(_meets(leg.service, place, loss) for leg in legs)
        on_backup = any(_meets(leg.backup, place, loss) for leg in legs)
        if place[0] == "node" and (on_service or on_backup):
            details[name] = rules_fault(name)
        elif on_service:
            details[name] = f"link {name} loses {share} of {'its' if loss.only else 'the'} packets"
        elif on_backup:
            details[name] = f"its backup crosses link {name}, which loses {share} of the packets"
    if not details:
        return verdict
    detail = "; ".join(filter(None, (verdict.detail, *details.values())))
    return verdict._replace(detail=detail, degraded=True, suspects=tuple(details))


def rules_fault(switch: str) -> str:
    return f"switch {switch} does not hold its rules as they were installed"


def _meets(lsp: Lsp | None, place: Place, loss: Loss) -> bool:
    kind, index = place
    if lsp is None or kind == "node":
        return lsp is not None and index in lsp.nodes
    return index in lsp.path.links if loss.is_lasting else not loss.arcs.isdisjoint(lsp.path.arcs)
