"""The units of flux lines: volts or amperes, with any prefix. An empty unit is an unknown one."""

from decimal import Decimal
from functools import cache

from ..errors import InputError
from .units import BIAS, parse_quantity, split_quantity, unit_power

_PREFIXES = {0: "", -3: "m", -6: "µ", -9: "n"}
# Labels that drivers use. Yokogawa's GS200 calls its amperes "I".
_LABELS = {"i": "A", "a.u.": "", "a.u": "", "au": "", "arb.": "", "arb. units": "", "-": ""}


@cache
def standard_unit(label: str) -> str:
    """Return the usual spelling of a unit: "mV" for "millivolt". Other labels stay as they are."""
    label = label.strip()
    base, power = _split(label)
    return _LABELS.get(label.casefold(), _PREFIXES[power] + base)


def unit_shift(source: str, target: str, what: str) -> int:
    """Return the power of ten from ``source`` to ``target``; zero if either is unknown.

    ``what`` names the number for the error, as in "The period of q0".
    """
    source, target = standard_unit(source), standard_unit(target)
    if not source or not target or source == target:
        return 0
    (first, up), (second, down) = _split(source), _split(target)
    if first != second:
        raise InputError(
            f"{what} is in {source}, but the line is in {target}, and one does not convert to the "
            f"other. Nothing was moved. Give it in {target}, or correct the wiring or the unit of "
            "the source's Parameter."
        )
    return up - down


def convert(value: float, source: str, target: str, what: str) -> float:
    """Return ``value`` in ``target``, by moving the decimal point, so that round stays round."""
    shift = unit_shift(source, target, what)
    return float(Decimal(repr(float(value))).scaleb(shift)) if shift else value


def written_unit(value: object) -> str:
    """Return "V" for text such as "10 mV" and "A" for a current; else nothing."""
    parts = split_quantity(value) if isinstance(value, str) else None
    base = _split(parts[1])[0] if parts else ""
    return base if base in BIAS else ""


def parse_bias(value: object, unit: str, what: str) -> float:
    """Return a bias in ``unit``. A plain number is in it already; with no ``unit``, text is SI."""
    return convert(parse_quantity(value, BIAS), written_unit(value), unit, what)


def _split(unit: str) -> tuple[str, int]:
    """Return the SI unit and the prefix's power of ten."""
    for base in BIAS:
        if (power := unit_power(unit, (base,))) is not None:
            return base, power
    return unit, 0
