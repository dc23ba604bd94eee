"""Loading a QCoDeS station file, which by design imports the driver classes that it names."""

import importlib
import importlib.util
import inspect
import io
import logging
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from qcodes.instrument import Instrument, InstrumentBase
from qcodes.station import Station, ValidationWarning
from ruamel.yaml import YAML, YAMLError

from ..errors import FluxcalError, FluxcalWarning, InputError, InstrumentError
from ..parsing.files import FilePath, read_text
from ..parsing.names import list_names, require_known
from ..parsing.yaml_file import YamlFile
from .cluster.readout import QbloxReadout
from .initial_values import refuse_jumps
from .qblox import spi_rack
from .rack import FluxRack
from .readout import Readout
from .two_tone import TwoToneReadout
from .user_code import where
from .virtual_flux import VirtualFlux

log = logging.getLogger(__name__)

_Kind = TypeVar("_Kind", bound=Instrument)
_LARGEST_FILE = 5  # MB
# The arguments of this package's readouts that take a function.
_HOOKS = ("measure", "prepare", "ramsey", "measure_resonators", "set_tones", "select")


class LoadedStation(NamedTuple):
    """What ``load_station`` opened. As a context manager it closes all of it on exit."""

    station: Station
    rack: FluxRack
    readout: Readout

    def close(self) -> None:
        """Close the station's instruments. The voltages stay as they are."""
        _close(list(self.station.components.values()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


class _FileStation(Station):
    """A station that keeps the configuration it is given.

    A plain one reads its file again for each instrument, in the locale's encoding, or else the
    default file from the QCoDeS configuration.
    """

    def load_config_files(self, *filenames: str) -> None:
        if filenames:
            super().load_config_files(*filenames)


def load_station(
    path: FilePath, *, rack: str | None = None, readout: str | None = None
) -> LoadedStation:
    """Open every instrument of a station file; return (station, rack, readout).

    The entries may come in any order. One that fails is left out with a warning, unless the rack or
    the readout needs it; then nothing is left open. ``Station.default`` and the QCoDeS
    configuration stay as they are. The file can run code: load only your own.

    Args:
        path: The YAML file. Calibration files, chip files and Python modules that it names may lie
            beside it.
        rack: The name of the ``FluxRack`` to use, if there are several.
        readout: The name of the ``Readout`` to use, if there are several.
    """
    source = f"The station file {path}"
    entries = _read(path, source)
    folder = Path(path).resolve().parent
    station = _FileStation(default=False, use_monitor=False)
    _configure(station, entries, source)
    refuse_jumps(entries, source)
    names = {key: str(_init(entry).get("name", key)) for key, entry in entries.items()}
    if taken := [name for name in names.values() if Instrument.exist(name)]:
        raise InputError(f"{source} names {list_names(taken)}, open already. Close them first.")
    try:
        with _importable(folder):
            makers, failures = _open(station, entries, names, folder, source)
        wanted = {FluxRack: rack, Readout: readout}
        _require_needed(station, entries, names, makers, failures, wanted)
        loaded = LoadedStation(
            station,
            _choose(station, FluxRack, rack, source),
            _choose(station, Readout, readout, source),
        )
        for failure in failures.values():
            warnings.warn(
                f"{failure} It is left out, since neither the rack nor the readout names it.",
                FluxcalWarning,
                stacklevel=2,
            )
        return loaded
    except BaseException:
        _close_named(list(names.values()))
        raise


def _open(
    station: Station, entries: dict[str, Any], names: dict[str, str], folder: Path, source: str
) -> tuple[dict[str, Any], dict[str, FluxcalError]]:
    """Open what can be opened. Return the types that were imported, and the errors, by entry."""
    makers: dict[str, Any] = {}
    failures: dict[str, FluxcalError] = {}

    @contextmanager
    def trying(key: str) -> Iterator[None]:
        try:
            with _blaming(source, key):
                yield
        except FluxcalError as error:
            failures[key] = error
            # Half set up, it must not serve code that looks for it by name.
            station.components.pop(names[key], None)
            _close_named([names[key]])

    for key, entry in entries.items():
        with trying(key):
            makers[key] = _import_type(key, entry["type"])
    for key in sorted(makers, key=lambda key: _turn(makers[key])):
        with trying(key):
            extra = _extra_keywords(makers[key], _init(entries[key]), station, folder)
            station.load_instrument(key, update_snapshot=False, **extra)
    for key, name in names.items():
        instrument = station.components.get(name)
        if isinstance(instrument, FluxRack | QbloxReadout | TwoToneReadout | VirtualFlux):
            with trying(key):
                instrument.check_wiring()
    return makers, failures


def _require_needed(
    station: Station,
    entries: dict[str, Any],
    names: dict[str, str],
    makers: dict[str, Any],
    failures: dict[str, FluxcalError],
    wanted: Mapping[type, str | None],
) -> None:
    """Raise the first failure of what may be the rack or the readout, or of what they name."""
    needed = []
    for kind, name in wanted.items():
        opened = [key for key in entries if isinstance(station.components.get(names[key]), kind)]
        classes = {key: maker for key, maker in makers.items() if inspect.isclass(maker)}
        own = [key for key in entries if key in opened or issubclass(classes.get(key, int), kind)]
        if name is not None:
            needed += [key for key in entries if names[key] == name]
        else:
            needed += own or [key for key in failures if key not in classes]
    for key in needed:  # It grows by what each entry names.
        named = {text.partition(".")[0] for text in _texts(_init(entries[key]))}
        needed += [other for other in entries if names[other] in named and other not in needed]
    errors = list(failures.values())
    for position, (key, error) in enumerate(failures.items()):
        if key in needed:
            # Code may reach an instrument that its entry does not name.
            for earlier in errors[:position]:
                error.args = (f"{error} This may follow from: {earlier}",)
            raise error


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _read(path: FilePath, source: str) -> dict[str, Any]:
    text = read_text(path, "station file", _LARGEST_FILE)
    YamlFile(text, source, {})  # Refuses duplicates, tags and oversized content, naming the line.
    try:
        content = YAML(typ="safe", pure=True).load(text)
    except (YAMLError, ValueError) as error:
        raise InputError(f"{source} is not valid YAML: {error}") from None
    entries = content.get("instruments") if isinstance(content, dict) else None
    if not isinstance(entries, dict) or not entries:
        raise InputError(f"{source} has no entries under 'instruments:'. Is it the chip file?")
    for key, entry in entries.items():
        if not isinstance(key, str):
            raise InputError(f"{source}: the instrument name {key!r} must begin with a letter.")
        if isinstance(entry, dict):
            entries[key] = {field: value for field, value in entry.items() if value is not None}
    return entries


def _configure(station: Station, entries: dict[str, Any], source: str) -> None:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump({"instruments": entries}, text)
    try:
        # QCoDeS only warns about a misspelt key, which could drop a limit unnoticed.
        with warnings.catch_warnings(action="error", category=ValidationWarning):
            station.load_config(text.getvalue())
    except ValidationWarning as warning:
        place = ".".join(map(str, getattr(warning.__context__, "absolute_path", ())))
        problem = str(warning).splitlines()[0]
        raise InputError(f"{source} is not valid at {place}: {problem}.") from None
    except TypeError:
        raise InputError(f"{source} has a number where a parameter's name belongs.") from None


def _init(entry: Mapping[str, Any]) -> dict[str, Any]:
    return dict(entry.get("init", {}))


@contextmanager
def _importable(folder: Path) -> Iterator[None]:
    # Last on the path, so that a file beside the station file hides no installed package.
    added = str(folder) not in sys.path
    sys.path.extend([str(folder)] * added)
    try:
        yield
    finally:
        if added:
            sys.path.remove(str(folder))


def _import(dotted: str, what: str, remedy: str) -> Any:
    module, _, name = dotted.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        place = where(error)
        raise InputError(
            f"cannot import {what}, {dotted!r}: {error}{place}.{'' if place else remedy}"
        ) from error


def _import_type(key: str, dotted: str) -> Any:
    remedy = " Write package.module.Class, and install the driver's package."
    maker = _import(dotted, f"the type of {key}", remedy)
    is_instrument = inspect.isclass(maker) and issubclass(maker, InstrumentBase)
    if not is_instrument and not inspect.isfunction(maker):
        raise InputError(f"its type, {dotted!r}, is no QCoDeS instrument.")
    return maker


def _import_hook(key: str, dotted: str, folder: Path) -> Any:
    """Return a function from the user's own module beside the file. No other is imported."""
    module, dot, _ = dotted.partition(".")
    remedy = " Write module.function, where module.py lies beside the station file."
    spec = importlib.util.find_spec(module) if dot and module.isidentifier() else None
    places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
    if not any(Path(place).parent == folder for place in places):
        raise InputError(f"{key}, {dotted!r}, is in no module of its folder.{remedy}")
    function = _import(dotted, key, remedy)
    if not callable(function):
        raise InputError(f"{key}, {dotted!r}, is no function.{remedy}")
    return function


def _turn(maker: Any) -> int:
    """Return when to load an entry: drivers first, then whatever may build on them."""
    if inspect.isfunction(maker):
        return 0 if maker is spi_rack else 3
    for kind, turn in ((FluxRack, 2), (Readout, 3), (VirtualFlux, 4)):
        if issubclass(maker, kind):
            return turn
    return int("station" in inspect.signature(maker.__init__).parameters)


def _extra_keywords(
    maker: Any, init: dict[str, Any], station: Station, folder: Path
) -> dict[str, Any]:
    """Return the station, for classes that take it, and the files and functions beside this one."""
    keywords = inspect.signature(maker.__init__ if inspect.isclass(maker) else maker).parameters
    extra: dict[str, Any] = {"station": station} if "station" in keywords else {}
    if maker.__module__.startswith(__name__.partition(".")[0]):
        for key in ("calibration", "chip"):
            if isinstance(init.get(key), str):
                extra[key] = folder / Path(init[key]).expanduser()
        for key in _HOOKS:
            if key in keywords and isinstance(init.get(key), str):
                extra[key] = _import_hook(key, init[key], folder)
    return extra


@contextmanager
def _blaming(source: str, name: str) -> Iterator[None]:
    try:
        yield
    except FluxcalError as error:
        raise type(error)(f"{source}, entry {name}: {error}") from error
    except Exception as error:
        mistaken = isinstance(error, TypeError | ValueError | LookupError | AttributeError)
        # QCoDeS reports a misspelt parameter or channel as a RuntimeError.
        if mistaken or str(error).startswith(("Cannot resolve", "Cannot configure")):
            problem = str(error).rstrip(".") + where(error)
            raise InputError(f"{source}, entry {name}: {problem}. Check its settings.") from error
        raise InstrumentError(
            f"{source}: cannot open {name}: {error!r}{where(error)}. Check its address, settings "
            "and connection."
        ) from error


def _choose(station: Station, kind: type[_Kind], name: str | None, source: str) -> _Kind:
    found = {key: item for key, item in station.components.items() if isinstance(item, kind)}
    if not found:
        raise InputError(f"{source} has no {kind.__name__}. Add an entry for one.")
    if name is None and len(found) > 1:
        raise InputError(
            f"{source} has more than one {kind.__name__}: {list_names(found)}. Name one."
        )
    name = next(iter(found)) if name is None else name
    require_known([name], found, kind.__name__)
    return found[name]


def _close_named(names: list[str]) -> None:
    # By name, since an instrument whose settings failed is open but not in the station.
    _close([Instrument.find_instrument(name) for name in names if Instrument.exist(name)])


def _close(components: list[Any]) -> None:
    for instrument in reversed(components):
        if isinstance(instrument, Instrument) and Instrument.is_valid(instrument):
            try:
                instrument.close()
            except Exception:
                log.exception("An instrument did not close.")
