"""Where connections' packets have been seen to vanish."""

from typing import Literal, NamedTuple

Place = tuple[Literal["link", "node"], int]


class Loss(NamedTuple):
    share: float  # of the packets, when it was last measured
    arcs: frozenset[int] = frozenset()  # the directions of a link in which it was seen
    only: frozenset[int] = frozenset()  # if others pass unharmed: these connections' serials
    is_lasting: bool = False  # the link is lossy, and paths keep off it

    @property
    def stage(self) -> str:
        return "lossy" if self.is_lasting else "suspected"


def format_share(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
