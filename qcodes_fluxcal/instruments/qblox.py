"""A Qblox SPI rack for station files, which cannot call ``add_spi_module`` themselves."""

from collections.abc import Mapping
from typing import Any

from qcodes.instrument import Instrument

from ..errors import InputError

# Stated, not left to the driver's defaults: a reset would send every output to zero at once.
_KEEP_OUTPUTS = {"D5a": {"reset_voltages": False}, "S4g": {"reset_currents": False}}


def spi_rack(
    name: str, address: str, modules: Mapping[int, str], is_dummy: bool = False, **kwargs: Any
) -> Instrument:
    """Return Qblox's own ``SpiRack`` with its modules added and their outputs untouched.

    Args:
        name: The instrument's name.
        address: The serial port.
        modules: "D5a" or "S4g" by module address. Address 1 becomes ``module1``.
        is_dummy: Use the driver's dummy backend for the rack and all modules.
        **kwargs: Further keywords of ``SpiRack``.
    """
    if not isinstance(modules, Mapping) or not all(
        isinstance(slot, int) and str(kind) in _KEEP_OUTPUTS for slot, kind in modules.items()
    ):
        raise InputError(f"Write modules as {{1: D5a, 2: S4g}}, got {modules!r}.")
    if not isinstance(is_dummy, bool):
        raise InputError(f"is_dummy is true or false, got {is_dummy!r}.")
    from qblox_instruments import SpiRack

    rack = SpiRack(name, address, is_dummy=is_dummy, **kwargs)
    try:
        for slot, kind in modules.items():
            rack.add_spi_module(slot, kind, is_dummy=is_dummy, **_KEEP_OUTPUTS[kind])
    except BaseException:
        rack.close()
        raise
    return rack
