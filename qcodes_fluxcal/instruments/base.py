"""What the package's instruments share: an identity, and finding other instruments' parts."""

import math
import numbers
import re
from typing import Any, TypeVar

from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase

from .. import __version__
from ..errors import InputError
from ..parsing.units import BIAS, HERTZ, parse_quantity

_Found = TypeVar("_Found", bound=Instrument)
_PART = re.compile(r"([^\W_]\w*)(?:\[(\d+)\])?")


class SoftwareInstrument(Instrument):
    """An instrument with no connection of its own.

    Attributes:
        simulated: Set this on a rack or a readout with no real chip behind it. Whatever is
            measured through it is then marked as simulated.
    """

    simulated: bool = False

    def get_idn(self) -> dict[str, str | None]:
        """Identify the class; there is no device to ask."""
        model = type(self).__name__
        return {"vendor": "qcodes-fluxcal", "model": model, "serial": None, "firmware": __version__}


def finite_number(value: Any, what: str, units: tuple[str, ...] = ()) -> float:
    """Return ``value`` as a float, or say that ``what`` is not one finite, real number.

    With ``units``, text such as "10 mV" is taken too, and returned in SI.
    """
    if units and isinstance(value, str):
        try:
            return parse_quantity(value, units)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
    if type(value) is not float:
        if getattr(value, "shape", None) == ():
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{what} must be a plain number, got {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{what} must be finite, got {value!r}.")
    return float(value)


def positive_number(
    value: Any, what: str, units: tuple[str, ...] = (), *, or_zero: bool = False
) -> float:
    """Return ``value`` as a float above zero."""
    number = finite_number(value, what, units)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{what} must be {'zero or more' if or_zero else 'above zero'}: {value}.")
    return number


def count(value: Any, what: str, least: int) -> int:
    """Return ``value`` as a whole number of ``least`` or more."""
    number = finite_number(value, what)
    if number < least or not number.is_integer():
        raise InputError(f"{what} must be a whole number of {least} or more, got {value!r}.")
    return int(number)


def scan_width(value: Any, what: str) -> float:
    """Return ``value`` as a width in Hz, refusing one that was meant in MHz or GHz."""
    width = finite_number(value, what, HERTZ)
    if width < 1e4:
        raise InputError(f"{what} is in Hz, got {value}: write 400e6 for 400 MHz.")
    return width


def interval(value: Any, what: str, units: tuple[str, ...] = BIAS) -> tuple[float, float]:
    """Return ``value`` as (low, high)."""
    try:
        low, high = [value] if isinstance(value, str) else value
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a pair (low, high), got {value!r}.") from None
    low, high = finite_number(low, what, units), finite_number(high, what, units)
    if low >= high:
        raise InputError(f"{what} must be (low, high) with the lower end first, got {value!r}.")
    return low, high


def find_instrument(reference: _Found | str, kind: type[_Found]) -> _Found:
    """Return an open instrument of class ``kind``, given itself or its name."""
    found: Any = reference
    if isinstance(reference, str):
        if not Instrument.exist(reference):
            raise InputError(
                f"No instrument named {reference!r} is open. Check the spelling, and load it first."
            )
        found = Instrument.find_instrument(reference)
    if not isinstance(found, kind):
        raise InputError(f"Expected a {kind.__name__} or its name, got {found!r}.")
    if not Instrument.is_valid(found):
        raise InputError(f"The {kind.__name__} has been closed. Create it again.")
    return found


def find_parameter(reference: Any, what: str) -> ParameterBase:
    """Return a Parameter, given itself or a path such as ``"dac.channel[0].voltage"``.

    Callers look paths up at every use, so load order and reconnecting do not matter.
    """
    found = reference
    if isinstance(reference, str):
        name, *parts = reference.split(".")
        try:
            found = find_instrument(name, Instrument)
            for part in parts:
                if (match := _PART.fullmatch(part)) is None:
                    raise AttributeError(f"{part!r} is no public name.")
                found = getattr(found, match[1])
                found = found if match[2] is None else found[int(match[2])]
        except (InputError, AttributeError, LookupError, TypeError) as error:
            raise InputError(f"Cannot find {reference!r} for {what}: {error}") from None
    if not isinstance(found, ParameterBase):
        raise InputError(
            f"{reference!r} is no QCoDeS Parameter. For {what}, give the Parameter itself "
            "(dac.ch01.voltage, with no brackets) or its path as text."
        )
    return found
