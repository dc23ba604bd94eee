"""A commented chip file and station file to start from."""

import os
from numbers import Integral
from pathlib import Path

from ..errors import InputError
from ..model.chip import MOST_LINES, VERSION
from ..parsing.files import FilePath

_CHIP = """\
# What you know about the chip before calibrating it. Replace these numbers with your own: rough
# guesses are enough. Write units, such as GHz, MHz, V, mV and mA: a period is then converted to
# the unit of its source, and volts on a current source are refused.
version: {version}
name: my chip

# For each qubit, whose flux line has the same name:
#   f_max             its frequency at the sweet spot, to about 50 MHz
#   period            the bias on its own line for one flux quantum
#   position          [row, column]
# and, if you know them:
#   resonator         its readout resonator, to about 10 MHz: 7.1 GHz. The tone then follows it
#   sweet_spot        the bias on its own line that gives f_max: -0.6 V
#   offset            instead of that, the flux at zero bias, in flux quanta: 0.02
#   asymmetry         of the junctions: 0.35
#   charging_energy   196 MHz
#   anharmonicity     -218 MHz
#   avoid             frequencies to keep out of: [[4.41 GHz, 4.44 GHz]]
#   branch            the side of the sweet spot that you operate on: positive or negative
qubits:
{qubits}

# Each coupled pair once. A rough strength will do; with none, as in [q0, q1], it is learned.
couplings:
{couplings}

# Lines with no qubit of their own, such as couplers or a coil, and the range to learn each in.
# Add them to the rack too.
# lines:
#   coil: {{range: [-1 V, 1 V]}}
"""

_STATION = """\
# A QCoDeS station file. As written it needs no hardware: the rack is a simulated DAC, and the
# readout measures a virtual chip that is drawn to match chip.yaml roughly. Its results are marked
# as simulated.
instruments:
  rack:
    type: qcodes_fluxcal.simulation.MockRack
    init:
      lines: [{names}]
      limits: [-10 V, 10 V]
      max_step: 0.5 V     # in one write

  readout:
    type: qcodes_fluxcal.simulation.MockReadout
    init:
      rack: rack
      chip: chip.yaml
      seed: 1

# For real instruments, delete the two entries above, remove the first "#" from each line below,
# and put in your own drivers, addresses and wiring. Any QCoDeS driver will do.

#  dac:
#    type: qcodes_contrib_drivers.drivers.QDevil.QDAC2.QDac2
#    address: YOUR_DAC_ADDRESS
#
#  drive:
#    type: qcodes.instrument_drivers.rohde_schwarz.RohdeSchwarzSGS100A
#    address: YOUR_DRIVE_ADDRESS
#
#  probe:
#    type: qcodes.instrument_drivers.rohde_schwarz.RohdeSchwarzSGS100A
#    address: YOUR_PROBE_ADDRESS
#
#  digitiser:
#    type: your_package.YourDigitiser
#    address: YOUR_DIGITISER_ADDRESS
#
#  rack:
#    type: qcodes_fluxcal.FluxRack
#    init:
#      lines:                # a settable parameter for each line of the chip
{wiring}
#      # Set these to what your chip and fridge can take. No voltage leaves the limits.
#      limits: [-1 V, 1 V]
#      max_step: 50 mV       # in one write
#      settle: 10 ms         # after each move
#
#  readout:
#    type: qcodes_fluxcal.TwoToneReadout
#    init:
#      frequency: drive.frequency     # steps the qubit drive
#      signal: digitiser.signal       # one real or complex point at each step
#      tone: probe.frequency          # parks the readout tone on each qubit's resonator
#      resonators:                    # Hz
{resonators}
"""
_DAC_CHANNELS = 24


def write_starter_files(folder: FilePath, rows: int, columns: int) -> tuple[Path, Path]:
    """Write chip.yaml and station.yaml for a grid of qubits, and return their paths.

    The station runs as written, on mock instruments. If either file exists, nothing is written.
    """
    whole = all(isinstance(count, Integral) and count >= 1 for count in (rows, columns))
    if not whole or rows * columns > MOST_LINES:
        raise InputError(
            f"Rows and columns are whole numbers from 1, for at most {MOST_LINES:,} qubits; "
            f"got {rows!r} by {columns!r}."
        )
    paths = Path(folder) / "chip.yaml", Path(folder) / "station.yaml"
    for path in filter(os.path.lexists, paths):
        raise InputError(f"{path} exists and was kept. Choose another folder, or move it away.")
    created = []
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, text in zip(paths, (_chip(rows, columns), _station(rows * columns)), strict=True):
            with path.open("x", encoding="utf-8") as file:
                created.append(path)
                file.write(text)
    except OSError as error:
        for path in created:
            path.unlink()
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from None
    return paths


def _chip(rows: int, columns: int) -> str:
    qubits, couplings = [], []
    for index in range(rows * columns):
        row, column = divmod(index, columns)
        qubits.append(f"  q{index}: {{position: [{row}, {column}], f_max: 4.9 GHz, period: 29 V}}")
        neighbours = [index + 1] * (column + 1 < columns) + [index + columns] * (row + 1 < rows)
        couplings += [f"  - [q{index}, q{other}, 5.89 MHz]" for other in neighbours]
    return _CHIP.format(version=VERSION, qubits="\n".join(qubits), couplings="\n".join(couplings))


def _station(count: int) -> str:
    wiring = []
    for index in range(count):
        dac, channel = divmod(index, _DAC_CHANNELS)
        wiring.append(
            f"#        q{index}: dac{dac + 1 if dac else ''}.ch{channel + 1:02}.dc_constant_V"
        )
    return _STATION.format(
        names=", ".join(f"q{index}" for index in range(count)),
        wiring="\n".join(wiring),
        resonators="\n".join(f"#        q{index}: 7.0e+9" for index in range(count)),
    )
