"""Whether a result can be trusted, and why not."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """Bad when there are ``reasons``. ``notes`` deserve a look but leave the result usable."""

    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def good(self) -> bool:
        """Whether every criterion was met."""
        return not self.reasons

    @property
    def quality(self) -> str:
        """``"good"`` or ``"bad"``."""
        return "good" if self.good else "bad"

    def __add__(self, other: "Verdict") -> "Verdict":
        return Verdict(
            tuple(dict.fromkeys(self.reasons + other.reasons)),
            tuple(dict.fromkeys(self.notes + other.notes)),
        )

    def __str__(self) -> str:
        return "\n  ".join([self.quality, *self.reasons, *(f"note: {n}" for n in self.notes)])
