"""Finding and opening what a command's options name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...parsing.names import require_known
from ..defaults import DATABASE, DEMO, RESULTS
from ..terminal import say

if TYPE_CHECKING:
    from ...experiments.setup import Setup
    from ...model.calibration import Calibration
    from ...model.chip import Chip


def database_in(path: Path) -> Path:
    """Return a database's file, given that or the folder of results that holds it."""
    return path / DATABASE if path.is_dir() else path


def _usual_places() -> list[Path]:
    from ...storage.database import database_path

    return [RESULTS / DATABASE, Path(DATABASE), DEMO / DATABASE, database_path(None)]


def usual_database() -> Path | None:
    """Return the first database that exists in one of the usual places."""
    return next(filter(Path.is_file, _usual_places()), None)


def find_database(path: Path | None) -> Path:
    """Return the database to read: the one named, or else the first usual one that exists."""
    if path is not None:
        return database_in(path)
    if (found := usual_database()) is None:
        places = ", ".join(map(str, _usual_places()))
        raise InputError(f"There is no database at {places}. Name one with --database.")
    say(f"Database: {found}", err=True)
    return found


def names_a_run(source: str) -> bool:
    """Return whether an argument is a run id or a GUID, and not a calibration file."""
    return bool(re.fullmatch(r"\d+|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", source))


def load_calibration(source: str, database: Path | None) -> "Calibration":
    """Return the calibration in a file, in a folder of results, or in a run."""
    from ...model.calibration import Calibration
    from ..outputs import CALIBRATION

    if not names_a_run(source):
        path = Path(source).expanduser()
        if (path / DATABASE).is_file() and not (path / CALIBRATION).exists():
            raise InputError(
                f"{path} holds no calibration of a whole chip. Name one of its files, or a run."
            )
        return Calibration.load(path / CALIBRATION if path.is_dir() else path)
    from ...storage.results import load_result

    calibration = load_result(source, find_database(database)).calibration
    if calibration is None:
        raise InputError(f"Run {source} holds no calibration. `fluxcal history` lists some.")
    return calibration


def load_chip(path: Path) -> "Chip":
    """Return the chip in a chip file."""
    from ...model.chip import Chip

    return Chip.load(_existing(path, "chip"))


def load_start(
    chip: "Chip", database: Path | None = None, start: Path | None = None, **reading: Any
) -> "Calibration | None":
    """Return the first guess in ``--start``: a calibration, or a matrix on the chip's guesses."""
    if start is None:
        if reading:
            flag = next(iter(reading)).replace("_", "-")
            raise InputError(f"--{flag} describes the file in --start. Give that too.")
        return None
    if start.is_dir() or (names_a_run(str(start)) and not start.exists()):
        return load_calibration(str(start), database)
    from ...exchange.imports import read_matrix
    from ...exchange.sheets import kind_of
    from ...model import calibration_file
    from ...model.calibration import Calibration
    from ...parsing.json_file import read_json

    content = read_json(start, "matrix", "Check the file.") if kind_of(start) == "json" else {}
    if content.get("format") == calibration_file.FORMAT:
        return Calibration.load(start)
    try:
        matrix = read_matrix(
            start, chip, **{name.removeprefix("start_"): each for name, each in reading.items()}
        )
    except InputError as error:
        raise InputError(re.sub(r"\b(sheet|decimal)=", r"start_\1=", str(error))) from None
    if matrix.attrs.get("regime") == "pulsed":
        raise InputError(f"{start} is a pulsed matrix, and DC crosstalk differs. Give a DC one.")
    return Calibration.from_chip(chip, matrix)


@contextmanager
def open_setup(
    database: Path,
    station: Path,
    chip: Path,
    rack: str | None = None,
    readout: str | None = None,
    pulses: str | None = None,
    **limits: Any,
) -> Iterator["Setup"]:
    """Yield the set-up in a station file and a chip file, and close its instruments afterwards."""
    _existing(station, "station")
    described = load_chip(chip)
    from ...experiments.setup import Setup
    from ...instruments.station_file import load_station

    try:
        loaded = load_station(station, rack=rack, readout=readout)
    except InputError as error:
        if str(error).endswith("Name one."):
            error.add_note("Use --rack or --readout.")
        raise
    with loaded:
        if pulses is not None:
            require_known([pulses], loaded.station.components, "instrument")
            limits["pulses"] = loaded.station.components[pulses]
        setup = Setup(described, loaded.rack, loaded.readout, database, loaded.station, **limits)
        if setup.simulated:
            part = "readout" if setup.readout.simulated else "rack"
            say(f"The {part} in {station} is a mock: no real chip is measured.", err=True)
        yield setup


def _existing(path: Path, what: str) -> Path:
    if not path.exists():
        raise InputError(
            f"There is no {what} file at {path}. Name yours with --{what}, or write one to start "
            "from with `fluxcal init`."
        )
    return path
