"""Telling the notes that could change a result from those that only inform."""


class Caveat(str):
    """A note on a guess or a loss that could change a result. Reports open with these."""

    __slots__ = ()


def caveats_first(notes: list[str]) -> list[str]:
    """Return each note once, with the caveats before the others."""
    return sorted(dict.fromkeys(notes), key=lambda note: not isinstance(note, Caveat))
