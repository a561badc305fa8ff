"""The error that means "the lab could not do it", as against bad input."""


class LabError(Exception):
    """The message says what failed and why."""


class LabRefusal(LabError):
    """In the lab's present state, the command would not do what it says."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason  # a fixed word
