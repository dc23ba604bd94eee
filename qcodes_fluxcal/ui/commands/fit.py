"""The command that fits the traces and arcs in a user's own file."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...errors import InputError
from ..terminal import exit_if_bad, say
from . import values
from .options import READING, RESULTS, shared
from .values import given, take, unique

if TYPE_CHECKING:
    from ...exchange.imports import ArcPoints, Spectroscopy
    from ..fit_summaries import Fit, Fitted

_GUESSES = ("period", "f_max", "charging_energy", "asymmetry")
_PANELS_A_PAGE = 16
# Drawing takes about half a second a figure, which a repeated measurement would multiply.
_MOST_FIGURES = 64


@click.command()
@click.argument("file", type=values.PATH)
@click.option("--run", metavar="RUN", help="The run id or GUID, if FILE is a QCoDeS database.")
@click.option("--qubit", metavar="NAME", help="Only this qubit. Default: all that FILE holds.")
@click.option(
    "--select",
    type=values.PAIR,
    multiple=True,
    metavar="LABEL=VALUE",
    help="Only the scans at this value of a further axis, such as power=-30. Repeat for more.",
)
@click.option("--frequency", metavar="NAME", help="The frequency column, where it is not plain.")
@click.option(
    "--signal",
    metavar="NAME",
    multiple=True,
    help="The signal column. Twice for I and Q, or for magnitude and phase.",
)
@click.option("--bias", metavar="NAME", help="The bias column.")
@click.option("--bias-unit", metavar="UNIT", help="Such as mV, where the file names none.")
@click.option(
    "--lo-frequency",
    type=values.FREQUENCIES,
    help="The zero of a detuning or IF axis: 4.9GHz, or by qubit: q0=4.9GHz,...",
)
@click.option(
    "--sideband", type=click.Choice(["upper", "lower"]), help="Of that axis. Default: upper."
)
@shared(*READING)
@click.option(
    "--resonator/--no-resonator",
    default=None,
    help="Whether FILE shows readout resonators. Default: by its names.",
)
@click.option("--near", type=values.FREQUENCY, help="Which resonator, if a map shows several.")
@click.option("--period", type=values.PERIOD, help="A rough value for an arc, such as 1.3V.")
@click.option("--f-max", type=values.FREQUENCY, help="Likewise.")
@click.option("--charging-energy", type=values.FREQUENCY, help="Likewise.")
@click.option("--asymmetry", type=float, help="Likewise.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, in SI units.")
@click.option(
    "--out",
    type=values.FOLDER,
    default=str(RESULTS / "fits"),
    show_default=True,
    help="The folder for the figures. Earlier ones are kept.",
)
@click.option("--figures/--no-figures", default=True, help="Draw the fits (default).")
@click.option(
    "--write-chip",
    type=values.PATH,
    metavar="FILE",
    help="Write what the arcs determine into this chip file. A copy of it is kept.",
)
@click.option(
    "--as",
    "renamed",
    type=values.PAIRS,
    multiple=True,
    metavar="OLD=NEW,...",
    help="The chip file's names for FILE's qubits. A new name adds a qubit.",
)
@click.option(
    "--own-arc",
    is_flag=True,
    help="Each arc is of a qubit against its own line, though FILE's names suggest otherwise.",
)
def fit(file: Path, as_json: bool, out: Path, figures: bool, **options: Any) -> None:
    """Fit the line in each trace, and the arc in each map or table of points.

    A map of a resonator against flux gives its qubit's sweet spot and period.

    FILE is a file or folder of Qibocal, Qualibrate, Quantify, Labber or Tergite; a table (CSV,
    TSV, xlsx); an npz, netCDF or HDF5 file; or any QCoDeS database.
    """
    from ...exchange.imports import read_scans
    from ..fit_summaries import describe_fits, fits_as_data

    guess, chip, own_arc = (
        take(options, _GUESSES),
        options.pop("write_chip"),
        options.pop("own_arc"),
    )
    resonator, near = options.pop("resonator"), options.pop("near")
    renamed = unique(pair for pairs in options.pop("renamed") for pair in pairs)
    if chip is None and (renamed or own_arc):
        raise InputError("--as and --own-arc are for --write-chip. Give that too.")
    scans = read_scans(file, select=unique(options.pop("select")), **given(options))
    if (guess or chip) and all(scan.bias is None for scan in scans):
        raise InputError(
            f"{file} holds no arc, and guesses and --write-chip are for arcs. Leave them out, or "
            "name the --bias."
        )
    fitted = [(scan, _fit(scan, guess, near)) for scan in _as_told(scans, resonator, near)]
    if as_json:
        click.echo(json.dumps(fits_as_data(fitted), indent=1))
    else:
        say(describe_fits(fitted))
    if figures:
        say("\n".join(["", *_draw(fitted, file, options["run"], out)]), err=as_json)
    is_good = any(found.found for _, found in fitted)
    if chip is not None:
        from .fit_to_chip import write_chip

        is_good, lines = write_chip(chip, fitted, renamed, own_arc)
        say("\n".join(["", *lines]), err=as_json)
    exit_if_bad(is_good)


def _as_told(scans: Sequence[Any], resonator: bool | None, near: float | None) -> list[Any]:
    """Return the scans with the subject that the options give them."""
    from ...exchange.scans.request import RESONATOR

    if resonator or (near and resonator is None):
        return [replace(scan, subject=RESONATOR) for scan in scans]
    is_denied = [resonator is False and scan.subject == RESONATOR for scan in scans]
    return [replace(s, subject="") if no else s for s, no in zip(scans, is_denied, strict=True)]


def _fit(scan: "Spectroscopy | ArcPoints", guess: dict[str, float], near: float | None) -> "Fit":
    from ...exchange.imports import ArcPoints
    from ...exchange.scans.request import RESONATOR
    from ...fitting.arcs import fit_arc
    from ...fitting.lines import fit_line
    from ...fitting.resonator_arcs import fit_resonator_arc, fit_resonator_points
    from ...fitting.resonators import fit_resonator
    from ...fitting.spectrum import fit_spectrum

    if scan.subject == RESONATOR:
        known = guess | ({"resonator": near} if near else {})
        if isinstance(scan, ArcPoints):
            return fit_resonator_points(scan.bias, scan.frequency, scan.error, known)
        if scan.bias is None:
            return fit_resonator(scan.frequency, scan.signal)
        return fit_resonator_arc(scan.bias, scan.frequency, scan.signal, guess=known)
    if isinstance(scan, ArcPoints):
        return fit_spectrum(scan.bias, scan.frequency, scan.error, guess=guess)
    if scan.bias is None:
        return fit_line(scan.frequency, scan.signal)
    return fit_arc(scan.bias, scan.frequency, scan.signal, guess=guess)


def _draw(fitted: Sequence["Fitted"], file: Path, run: str | None, out: Path) -> list[str]:
    """Save a figure of each arc and pages of traces, and return lines that say where."""
    from ...exchange.scans.files import name_of
    from ...plots.figures import save_figures
    from ..outputs import set_aside

    name = name_of(file) + ("" if run is None else f" run {run}")
    arcs = [[pair] for pair in fitted if pair[0].bias is not None]
    traces = [pair for pair in fitted if pair[0].bias is None]
    pages = arcs + [
        traces[at : at + _PANELS_A_PAGE] for at in range(0, len(traces), _PANELS_A_PAGE)
    ]
    figures: dict[str, Any] = {}
    for number, page in enumerate(pages[:_MOST_FIGURES], 1):
        which = page[0][0].brief_name if len(page) == 1 else "" if len(pages) == 1 else number
        stem = re.sub(r"[^\w.-]+", "_", f"{name[:100]} {str(which)[:60]}").strip("_.-") or "fit"
        figures[f"{stem}_{number}" if stem in figures else stem] = _figure(page, name)
    try:
        kept = set_aside([out / f"{stem}.png" for stem in figures])
        paths = save_figures(figures, out)
    except (InputError, OSError) as error:
        # The fit is the result, and a folder of data is often read-only.
        return [f"No figure was written ({error}). Give --out another folder."]
    lines = [f"Wrote {paths[0]}" if len(paths) == 1 else f"Wrote {len(paths)} figures in {out}"]
    if len(pages) > len(paths):
        lines.append(f"{len(pages) - len(paths)} more were not drawn. Use --qubit or --select.")
    return lines + kept


def _figure(page: Sequence[Any], name: str) -> Any:
    from ...exchange.imports import ArcPoints
    from ...plots.arcs import plot_arc_points
    from ...plots.fits import plot_lines, plot_map

    scans, fits = zip(*page, strict=True)
    scan = scans[0]
    if scan.bias is None:
        return plot_lines(scans, fits, name)
    title = ", ".join(filter(None, (name, scan.name)))
    label = "Bias from the idle point" if scan.relative_bias else "Bias"
    label += f" ({scan.bias_unit})" if scan.bias_unit else ""
    if isinstance(scan, ArcPoints):
        return plot_arc_points(scan.bias, fits[0], title=title, bias_label=label)
    return plot_map(scan, fits[0], title, label)
