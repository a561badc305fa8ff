"""A network's switches, links and risks, found by their names as people spell them."""

import re
import unicodedata
from collections.abc import Callable, Collection
from difflib import get_close_matches

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network, unknown_name

KINDS = ("node", "link", "risk")
_MOST_GUESSES = 50  # each compares a name with all others, and a file may have one on every line


class Names:
    """Without a network, any link or risk may exist; without `nodes` either, any switch."""

    def __init__(self, nodes: Collection[str] = (), network: Network | None = None) -> None:
        self.network = network
        self._spellings: dict[str, dict[str, str | None]] = {}
        self._guesses: dict[tuple[str, str], str | None] = {}
        if network:
            nodes = network.node_index
            backwards = (f"{link.b}--{link.a}" for link in network.links)
            self._learn("link", dict.fromkeys([*network.link_index, *backwards]))
            self._learn("risk", network.shared_risk_index)
        if nodes:
            self._learn("node", nodes)

    def _learn(self, kind: str, names: Collection[str]) -> None:
        """Each by its name, and by its folded name unless another folds to the same."""
        folded: dict[str, str | None] = {}
        for name in names:
            key = _FOLDS[kind](name)
            folded[key] = None if key in folded else name
        self._spellings[kind] = {**folded, **{name: name for name in names}}

    def knows(self, kind: str) -> bool:
        return kind in self._spellings

    def find(self, kind: str, name: str) -> str | None:
        spellings = self._spellings.get(kind, {})
        return spellings.get(name) or spellings.get(_FOLDS[kind](name))

    def spelt(self, kind: str, name: str) -> str:
        if not self.knows(kind):
            return name
        if found := self.find(kind, name):
            return found
        near = self.guess(kind, name)
        raise InputError(unknown_name(kind, name, [near] if near else []))

    def guess(self, kind: str, name: str) -> str | None:
        """The name that this one is most like."""
        if (kind, name) not in self._guesses and len(self._guesses) < _MOST_GUESSES:
            known = {n.casefold(): n for n in self._spellings.get(kind, {}).values() if n}
            near = get_close_matches(name[:100].casefold(), known, n=1)
            self._guesses[kind, name] = known[near[0]] if near else None
        return self._guesses.get((kind, name))


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _without_gaps(name: str) -> str:
    return " ".join(re.split(r"[\s_\-‐-—]+", _plain(name)))


def _with_one_dash(name: str) -> str:
    """Editors turn ``--`` into a dash. A space is not one: ``a b`` is two switches."""
    return "-".join(map(str.strip, re.split(r"[\-‐-—]+", _plain(name))))


_FOLDS: dict[str, Callable[[str], str]] = {
    "node": _without_gaps,
    "link": _with_one_dash,
    "risk": _without_gaps,
}
