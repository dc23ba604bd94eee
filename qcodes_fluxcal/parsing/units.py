"""Numbers with units, as people write them."""

import math
import re
import reprlib
import unicodedata
from decimal import Decimal
from numbers import Real

from ..errors import InputError

LOWEST_QUBIT_FREQUENCY = 1e8
HIGHEST_QUBIT_FREQUENCY = 1e11

HERTZ = ("Hz",)
BIAS = ("V", "A")
FLUX = ("Φ0", "Phi0")
SECONDS = ("s",)

# Letter case does not count: no flux line takes megavolts, and no qubit is tuned in millihertz.
_SMALL = {"": 0, "m": -3, "milli": -3, "u": -6, "μ": -6, "micro": -6, "n": -9}
_LARGE = {"": 0, "k": 3, "kilo": 3, "m": 6, "mega": 6, "g": 9, "giga": 9}
_SPELLINGS = {
    "Hz": (_LARGE, ("hz", "hertz")),
    "V": (_SMALL, ("v", "volt", "volts", "vdc")),
    "A": (_SMALL, ("a", "amp", "amps", "ampere", "amperes")),
    "Φ0": (_SMALL, ("φ0", "φ_0")),
    "Phi0": (_SMALL, ("phi0", "phi_0")),
    "s": (_SMALL, ("s", "sec", "second", "seconds")),
    "%": ({"": -2}, ("%", "percent")),
}
_POWERS = {
    unit: {prefix + word: power for word in words for prefix, power in prefixes.items()}
    for unit, (prefixes, words) in _SPELLINGS.items()
}
_QUANTITY = re.compile(
    r"([-+]?) ?((?:\d{1,3}(?:[ '’]\d{3})+|\d+(?:_\d+)*|(?=[.,]\d))(?:[.,]\d+)*\.?)"
    r"(?:[eE]([-+]?\d{1,3}))?\s*((?:[^\W\d_]|%).*)?"
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
# Typographic minus signs, and the full-width forms of East Asian keyboards.
_TO_ASCII = str.maketrans("−–‐", "---") | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def unit_power(text: str, units: tuple[str, ...]) -> int | None:
    """Return the power of ten that turns ``text`` into one of ``units``; None if it is none."""
    if text == "mHz" and "Hz" in units:
        raise InputError("mHz is millihertz. Write MHz for megahertz.")
    folded = unicodedata.normalize("NFKC", text).casefold().strip()
    return next((_POWERS[unit][folded] for unit in units if folded in _POWERS[unit]), None)


def split_quantity(text: str) -> tuple[dict[str, Decimal], str] | None:
    """Return the number that ``text`` means under each decimal mark that fits it, and its unit.

    ``4,9`` fits only the comma, and ``4,900`` fits both marks. None if there is no number.
    """
    match = _QUANTITY.fullmatch(text.strip().translate(_TO_ASCII)) if len(text) < 200 else None
    if match is None:
        return None
    sign, digits, exponent, unit = match.groups("")
    readings = {}
    for mark, separator in (".,", ",."):
        whole, _, fraction = re.sub("[ '’_]", "", digits).partition(mark)
        if not exponent and _GROUPED[separator].fullmatch(whole):
            whole = whole.replace(separator, "")
        if (whole + fraction).isdecimal():
            readings[mark] = Decimal(f"{sign}0{whole}.{fraction}e{exponent or 0}")
    return (readings, unit) if readings else None


def parse_quantity(
    value: object, units: tuple[str, ...], plausible: tuple[float, float] = (0, math.inf)
) -> float:
    """Return ``value`` in SI. A plain number is SI already; text may carry one of ``units``.

    A comma is a decimal mark or groups thousands. Where it could be either, the one reading whose
    size is ``plausible`` is taken.
    """
    scalar = getattr(value, "shape", None) == ()
    is_readable = isinstance(value, str | Real | Decimal) or scalar
    parts = split_quantity(str(value)) if is_readable else None
    power = parts and (unit_power(parts[1], units) if parts[1] else 0)
    if parts is not None and power is not None:
        readings = {mark: float(number.scaleb(power)) for mark, number in parts[0].items()}
        numbers = list(readings.values())
        if len(numbers) > 1 and "," in str(value):
            numbers = [number for number in numbers if plausible[0] <= abs(number) <= plausible[1]]
            if len(numbers) != 1:
                raise InputError(
                    f"{value!r} could mean {readings[',']:g} or {readings['.']:g}. "
                    "Write it with a decimal point and no comma."
                )
        if math.isfinite(numbers[0]):
            return numbers[0]
    wanted = f"a number in {' or '.join(units)}" if units else "a plain number"
    raise InputError(f"expected {wanted}, got {reprlib.repr(value)}")


def check_qubit_frequency(value: float, what: str) -> float:
    """Return ``value`` if it can be a qubit frequency in Hz, else name the likely unit slip."""
    if not LOWEST_QUBIT_FREQUENCY <= value <= HIGHEST_QUBIT_FREQUENCY:
        raise InputError(
            f"{what} is {value:g} Hz, which is no qubit frequency. Plain numbers are in Hz: "
            "write 4.9e9 for 4.9 GHz."
        )
    return value


def format_frequency(value: float) -> str:
    """Return a frequency or a frequency error (Hz) with a readable prefix."""
    if not math.isfinite(value):
        return "n/a"
    if abs(value) >= 1e9:
        return f"{value / 1e9:.4f} GHz"
    if abs(value) >= 999.5e3:
        return f"{value / 1e6:.{2 if abs(value) < 1e7 else 1}f} MHz"
    return f"{value / 1e3:.{1 if abs(value) < 1e4 else 0}f} kHz"
