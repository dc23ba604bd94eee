"""Plain text that is safe to show: escaped names, aligned tables, errors with their notes."""

import unicodedata
from collections.abc import Iterable, Sequence

# Controls, invisible formatting such as right-to-left overrides, surrogates and line separators.
_ACTIVE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def inert(text: object, keep: str = "") -> str:
    """Return text with whatever a terminal would act on written out as an escape, but ``keep``."""
    return "".join(
        ascii(char)[1:-1] if char not in keep and unicodedata.category(char) in _ACTIVE else char
        for char in str(text)
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return aligned columns. Those with nothing below the header are left out."""
    lines = [[inert(cell) for cell in row] for row in (header, *rows)]
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def with_notes(message: str, error: BaseException) -> str:
    """Return a message followed by the notes that were added to ``error`` on its way up."""
    return "\n".join([message, *getattr(error, "__notes__", ())])
