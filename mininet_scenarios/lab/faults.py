"""What is wrong with the lab's links and switches, and what a further command would come to."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from mininet_scenarios.errors import LabRefusal
from ryu_qosrestore.model.network import Link


@dataclass
class Faults:
    cut: set[str] = field(default_factory=set)
    silenced: set[str] = field(default_factory=set)
    loss: dict[str, float] = field(default_factory=dict)
    stopped: set[str] = field(default_factory=set)  # switches

    def dead_ends(self, link: Link) -> list[str]:
        return [name for name in (link.a, link.b) if name in self.stopped]

    def has_carrier(self, link: Link) -> bool:
        return link.id not in self.cut and not self.dead_ends(link)

    def describe(self, links: Iterable[Link]) -> list[dict[str, Any]]:
        """The links that are not whole."""
        return [
            {
                "id": link.id,
                "cut": self._kind_of_cut(link),
                "loss": self.loss.get(link.id, 0.0),
                "dead_ends": self.dead_ends(link),
            }
            for link in links
            if self._is_damaged(link) or self.dead_ends(link)
        ]

    def notes_on_cut(self, links: list[Link], *, silent: bool) -> list[str]:
        """Scripts cut a link twice, so a cut that changes nothing is not refused."""
        notes = []
        for link in links:
            if link.id in self.cut:
                notes.append(f"{link.id} is already cut, and has no carrier")
            elif silent and link.id in self.silenced:
                notes.append(f"{link.id} is already cut silently")
            elif self.dead_ends(link):
                notes.append(f"{self._is_down(link)}; the cut will outlast a start")
        return notes

    def check_loss(self, links: list[Link]) -> None:
        for link in links:
            if self._kind_of_cut(link):
                detail = f"{link.id} is cut, so it has no packets to lose; mend it first"
                raise LabRefusal("link-cut", detail)
            if self.dead_ends(link):
                detail = f"{self._is_down(link)}, so it has no packets to lose; start it first"
                raise LabRefusal("switch-stopped", detail)

    def notes_on_mend(self, links: list[Link]) -> list[str]:
        """Scripts mend whatever they may have cut, so no mend is refused."""
        notes = []
        for link in links:
            if self.dead_ends(link):
                notes.append(f"{link.id} stays down, because {self._stopped_ends(link)}")
            elif not self._is_damaged(link):
                notes.append(f"{link.id} was not cut")
        return notes

    def _kind_of_cut(self, link: Link) -> str | None:
        return "carrier" if link.id in self.cut else "silent" if link.id in self.silenced else None

    def _is_damaged(self, link: Link) -> bool:
        return bool(self._kind_of_cut(link)) or link.id in self.loss

    def _stopped_ends(self, link: Link) -> str:
        first, *second = self.dead_ends(link)
        if second:
            return f"switches {first} and {second[0]} are stopped"
        return f"switch {first} is stopped"

    def _is_down(self, link: Link) -> str:
        return f"{link.id} is down because {self._stopped_ends(link)}"
