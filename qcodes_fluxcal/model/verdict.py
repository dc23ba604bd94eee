"""Whether a result can be trusted, and why not."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from ..parsing.names import list_names

Severity = Literal["fault", "note"]
UNCLASSIFIED = "unclassified"
"""The code of a finding that was given, or stored, as text alone."""
_VALIDATION = "Validation: "


@dataclass(frozen=True)
class Finding:
    """One thing that a run noticed.

    Attributes:
        code: What kind of thing, for programs to match.
        qubits: Those that it concerns; none means the whole chip.
        stage: The experiment that found it, such as "training" or "validation".
        severity: A "fault" makes the verdict bad. A "note" deserves a look.
        detail: The cause and the remedy, without the qubits' names.
    """

    code: str
    qubits: tuple[str, ...]
    stage: str
    severity: Severity
    detail: str

    @property
    def text(self) -> str:
        """The finding in words."""
        who = f"{list_names(self.qubits)}: " if self.qubits else ""
        return (_VALIDATION if self.stage == "validation" else "") + who + self.detail


@dataclass(frozen=True, init=False)
class Verdict:
    """Bad when a finding is a fault. ``reasons`` and ``notes`` give the findings in words."""

    findings: tuple[Finding, ...]

    def __init__(
        self,
        reasons: Iterable[str] = (),
        notes: Iterable[str] = (),
        *,
        findings: Iterable[Finding] = (),
    ) -> None:
        worded = [_from_text(text, "fault") for text in reasons]
        worded += [_from_text(text, "note") for text in notes]
        object.__setattr__(self, "findings", tuple(dict.fromkeys([*findings, *worded])))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Verdict":
        """Read the stored form. Version 1 stored words alone."""
        if "findings" not in content:
            return cls(map(str, content["reasons"]), map(str, content["notes"]))
        return cls(findings=map(_from_stored, content["findings"]))

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form. Its words are for other programs, and are not read back."""
        findings = [{**asdict(each), "qubits": list(each.qubits)} for each in self.findings]
        return {"reasons": list(self.reasons), "notes": list(self.notes), "findings": findings}

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the verdict is bad."""
        return self._texts("fault")

    @property
    def notes(self) -> tuple[str, ...]:
        """What deserves a look but leaves the result usable."""
        return self._texts("note")

    def _texts(self, severity: Severity) -> tuple[str, ...]:
        return tuple(dict.fromkeys(f.text for f in self.findings if f.severity == severity))

    @property
    def good(self) -> bool:
        """Whether every criterion was met."""
        return all(finding.severity != "fault" for finding in self.findings)

    @property
    def quality(self) -> str:
        """``"good"`` or ``"bad"``."""
        return "good" if self.good else "bad"

    def qubits_with(self, *codes: str) -> set[str]:
        """Return the qubits that have a finding with one of these codes."""
        return {name for each in self.findings if each.code in codes for name in each.qubits}

    def cleared_for(
        self, qubits: Collection[str], whole_chip: bool, answers: Callable[[Finding], bool]
    ) -> "Verdict":
        """Return what still stands once ``qubits`` have been measured again.

        The new measurement replaces the findings that it ``answers``, for those qubits alone. One
        that names no qubit goes only if the ``whole_chip`` was measured.
        """
        kept = []
        for finding in self.findings:
            others = tuple(name for name in finding.qubits if name not in qubits)
            if not answers(finding) or not (finding.qubits or whole_chip):
                kept.append(finding)
            elif others:
                kept.append(replace(finding, qubits=others))
        return Verdict(findings=kept)

    def __add__(self, other: "Verdict") -> "Verdict":
        return Verdict(findings=self.findings + other.findings)

    def __str__(self) -> str:
        return "\n  ".join([self.quality, *self.reasons, *(f"note: {n}" for n in self.notes)])


class Findings:
    """Collects the findings of one stage."""

    def __init__(self, stage: str) -> None:
        self._stage = stage
        self.verdict = Verdict()

    def add(self, severity: Severity, code: str, qubits: Iterable[str], detail: str) -> None:
        """Record a finding."""
        finding = Finding(code, tuple(map(str, qubits)), self._stage, severity, detail)
        self.verdict += Verdict(findings=[finding])

    def fault(self, code: str, qubits: Iterable[str], detail: str) -> None:
        """Record what makes the verdict bad."""
        self.add("fault", code, qubits, detail)

    def note(self, code: str, qubits: Iterable[str], detail: str) -> None:
        """Record what deserves a look."""
        self.add("note", code, qubits, detail)


def _from_text(text: str, severity: Severity) -> Finding:
    stage = "validation" if text.startswith(_VALIDATION) else ""
    return Finding(UNCLASSIFIED, (), stage, severity, text.removeprefix(_VALIDATION))


def _from_stored(content: Mapping[str, Any]) -> Finding:
    if content["severity"] not in ("fault", "note") or not isinstance(content["qubits"], list):
        raise ValueError("a finding needs a list of qubits, and the severity 'fault' or 'note'")
    code, stage, detail = (str(content[name]) for name in ("code", "stage", "detail"))
    return Finding(code, tuple(map(str, content["qubits"])), stage, content["severity"], detail)
