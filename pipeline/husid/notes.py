"""The weight of a stage's notes."""


class Alert(str):
    """A note that changes what a user should do. The terminal shows these; the report shows all."""

    __slots__ = ()


def reworded(note: str, text: str) -> str:
    """`text`, with the weight of `note`."""
    return Alert(text) if isinstance(note, Alert) else text
