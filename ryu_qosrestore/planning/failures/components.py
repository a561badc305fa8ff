"""The things that fail and are repaired, each independently of all others."""

from typing import NamedTuple

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network


class Rates(NamedTuple):
    mtbf_s: float | None = None  # the mean time for which it works, from a repair to a failure
    mttr_s: float | None = None


NO_RATES = Rates()


class Component(NamedTuple):
    kind: str  # link, risk or node
    links: tuple[int, ...]  # those that are down while it is
    mtbf_s: float
    mttr_s: float

    @property
    def odds(self) -> float:
        """Of being down against being up, at a random moment."""
        return self.mttr_s / self.mtbf_s


def components_of(
    network: Network, links: Rates = NO_RATES, risks: Rates = NO_RATES, nodes: Rates = NO_RATES
) -> list[Component]:
    """`links` is for those without their own figures. Risks and switches without any never fail."""
    components = []
    for index, link in enumerate(network.links):
        mtbf_s = link.mtbf_s or links.mtbf_s
        mttr_s = links.mttr_s if link.mttr_s is None else link.mttr_s
        if mtbf_s is None or mttr_s is None:
            keys = [key for key, given in (("mtbf", mtbf_s), ("mttr", mttr_s)) if given is None]
            raise InputError(
                f"link {link.id} has no {' and no '.join(keys)}; state that in the topology, "
                f"or give {' and '.join(f'--{key}' for key in keys)}"
            )
        components.append(Component("link", (index,), mtbf_s, mttr_s))
    others = (
        ("risk", risks, list(network.shared_risk_index.values())),
        ("node", nodes, list(map(network.node_risk, range(len(network.nodes))))),
    )
    for kind, (mtbf_s, mttr_s), numbers in others:
        if mtbf_s is not None and mttr_s is not None:
            components += (
                Component(kind, (*network.risk_links(n),), mtbf_s, mttr_s) for n in numbers
            )
    return components
