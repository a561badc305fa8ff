"""What the controller needs of a store: JSON records by kind and key, written atomically."""

from collections.abc import Sequence
from typing import Any, Protocol

Record = dict[str, Any]
Change = tuple[str, str, str | None]  # kind, key, and the record's JSON text or None to delete it


class StoreError(Exception):
    """The write did not happen, and nothing was changed. The message is fit to show to users."""


class Store(Protocol):
    """Any thread may call a store, but only one at a time."""

    def read(self, kind: str) -> list[Record]:
        """Every record of one kind, in no particular order."""

    def rows(self) -> list[Change]:
        """Every record as it was written, in no particular order."""

    def write(self, changes: Sequence[Change]) -> None:
        """Apply all of the changes, in order, and return once they would survive a power cut.

        Raises StoreError if nothing was changed, and OSError if nobody can tell. After an
        OSError, only opening the store again shows what it holds.
        """

    def close(self) -> None:
        """Let another controller open the store. Closing twice is harmless."""
