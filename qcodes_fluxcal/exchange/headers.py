"""What the heading of a column says: a qubit's or line's name, a quantity and a unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from ..errors import InputError
from ..parsing.units import BIAS, FLUX, HERTZ, unit_power

Role = Literal["voltage", "frequency"]
UNITS: dict[Role, tuple[str, ...]] = {"voltage": BIAS, "frequency": HERTZ}


def vocabulary(text: str) -> frozenset[str]:
    """Return the words of ``text`` as a set."""
    return frozenset(text.split())


ROLE_WORDS: dict[Role, frozenset[str]] = {
    "voltage": vocabulary("v u i volt voltage voltages bias biases current currents dc vdc vbias"),
    "frequency": vocabulary("f fq f01 fge freq freqs frequency frequencies nu ν"),
}
_FILLERS = vocabulary(
    "in of on for q qubit line flux z dac set applied measured meas observed fit fitted "
    "center centre peak 01 ge"
)
_WORD = re.compile(r"[^\W_]+")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def words_of(text: str) -> tuple[str, ...]:
    """Return the words of a heading, in lower case."""
    return tuple(_WORD.findall(unicodedata.normalize("NFKC", text).casefold()))


def unit_in(text: str, units: tuple[str, ...]) -> str:
    """Return the one of ``units``, with its prefix, that a heading names; "" if none."""
    text = unicodedata.normalize("NFKC", text)
    loose = _WORD.findall(_BRACKETS.sub(" ", text))
    # A lone letter outside brackets is a symbol, as in V_q0, and says nothing of the scale.
    candidates = [*reversed(_BRACKETS.findall(text)), *(word for word in loose if len(word) > 1)]
    for candidate in (each.replace(" ", "") for each in candidates):
        if ("Hz" in units and candidate == "mHz") or unit_power(candidate, units) is not None:
            return candidate
    return ""


def base_unit(unit: str) -> str:
    """Return Hz, V, A or Φ0 for such a unit with any prefix or spelling; else ""."""
    known = (base for base in (*HERTZ, *BIAS, *FLUX) if unit_power(unit, (base,)) is not None)
    return next((FLUX[0] if base in FLUX else base for base in known), "")


def role_of(text: str) -> Role | None:
    """Return the quantity that a heading names, by its unit or else by its words."""
    words = set(words_of(text))
    by_unit = [role for role, units in UNITS.items() if unit_in(text, units)]
    roles = by_unit or [role for role, known in ROLE_WORDS.items() if words & known]
    return roles[0] if len(roles) == 1 else None


class Heading(NamedTuple):
    """A heading that names a qubit or a line. ``rest`` is its text without that name."""

    name: str
    rest: str

    @property
    def plain(self) -> bool:
        """False if further words, such as "error" or "target", make it another quantity."""
        return all(
            word in _FILLERS
            or any(word in known for known in ROLE_WORDS.values())
            or unit_power(word, (*BIAS, *HERTZ)) is not None
            for word in words_of(self.rest)
        )


class Names:
    """Finds a chip's names in text, whatever the letter case and the separators."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = set(names)
        self._by_key: dict[str, list[str]] = defaultdict(list)
        for name in sorted(self._exact):
            self._by_key[self._key(name)].append(name)
        self._by_key.pop("", None)

    @staticmethod
    def _key(text: str) -> str:
        # Separators between digits count: q1_1 is not q11.
        joined = re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words_of(text)))
        return joined.replace("qubit", "q")

    def match(self, label: str) -> str | None:
        """Return the name that is the whole of ``label``."""
        # A leading apostrophe is how a name is kept as text in a spreadsheet.
        for text in (label.removeprefix("'"), label):
            if text in self._exact:
                return text
        is_number = re.fullmatch(r"[-+]?[\d.,]+", label)
        names = [] if is_number else self._by_key.get(self._key(label), [])
        return names[0] if len(names) == 1 else None

    def find(self, text: str) -> Heading | None:
        """Return the name within a heading, if there is one."""
        if name := self.match(text):
            return Heading(name, "")
        text = unicodedata.normalize("NFKC", text)[:200]
        found = {
            Heading(name, f"{text[:start]} {text[end:]}"): (end - start, name in text)
            for start, end in _spans(text)
            for name in self._by_key.get(self._key(text[start:end]), ())
        }

        def rank(heading: Heading) -> tuple[bool, bool, int, bool]:
            return heading.plain, role_of(heading.rest) is not None, *found[heading]

        best = [heading for heading in found if rank(heading) == max(map(rank, found))]
        if len({heading.name for heading in best}) > 1 and best[0].plain:
            raise InputError(
                f"The heading {text!r} could mean {best[0].name!r} or {best[1].name!r}. Write "
                "the name exactly, followed by a unit in brackets."
            )
        return best[0] if best else None


def _spans(text: str) -> Iterator[tuple[int, int]]:
    """Yield each run of words, also without a role word that is glued on, as in Vq0."""
    words = list(_WORD.finditer(text))[:12]
    glued = ROLE_WORDS["voltage"] | ROLE_WORDS["frequency"]
    for index, first in enumerate(words):
        cuts = [len(word) for word in glued if first[0].casefold().startswith(word)]
        for last in words[index:]:
            yield from ((first.start() + cut, last.end()) for cut in (0, *cuts))
