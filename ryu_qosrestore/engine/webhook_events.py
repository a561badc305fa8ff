"""Which events a controller sends to the webhook, where several share it."""

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.engine.views import Document


class OwnEvents:
    """A standby sends nothing, as its events are copies of the active's.

    But nobody tells of a failure while the active is dead, so a standby keeps the last word on
    each thing that is still wrong, and sends that when it takes over.
    """

    def __init__(self) -> None:
        self._authority: Authority | None = None
        self._still_wrong: dict[tuple[str, str], Document] = {}

    def given(self, event: Document, authority: Authority) -> list[Document]:
        """What to send, now that this has happened."""
        if authority is not self._authority:  # a new engine, which would never take back the old's
            self._authority, self._still_wrong = authority, {}
        if authority.stage != "standby":
            held, self._still_wrong = self._still_wrong, {}
            return [*held.values(), event]
        match event["type"]:
            case "link":
                self._note(("link", event["link"]), event, not event["up"])
            case "forgotten":
                self._note((event["kind"], event["name"]), event, False)
            case "state" | "degraded" | "deleted":
                self._note(("connection", event["id"]), event, event.get("degraded", False))
        return []

    def _note(self, subject: tuple[str, str], event: Document, is_wrong: bool) -> None:
        self._still_wrong.pop(subject, None)
        if is_wrong:
            self._still_wrong[subject] = event
