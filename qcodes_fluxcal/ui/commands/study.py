"""``fluxcal study``: the simulations of arXiv:2303.03347."""

from contextlib import ExitStack
from pathlib import Path

import click

from ..terminal import say
from ..text import table
from . import values

_STUDIES = Path("fluxcal-studies")


@click.command(context_settings={"show_default": True})
@click.argument("name", required=False)
@click.option("--quick", is_flag=True, help="Fewer chips and points: a rough look, in seconds.")
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, metavar="INTEGER", help="Fixes the chips."
)
@click.option(
    "--workers", type=click.IntRange(min=1), default=1, metavar="N", help="Processes to use."
)
@click.option("--out", type=values.FOLDER, default=str(_STUDIES), help="For NAME.nc and NAME.png.")
def study(name: str | None, quick: bool, seed: int, workers: int, out: Path) -> None:
    """Reproduce a simulation of arXiv:2303.03347.

    With no NAME, list the studies.
    """
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from ...parsing.names import require_known
    from ...simulation.studies import STUDIES, describe_study, run_study
    from ..outputs import prepare_folder, set_aside

    if name is None:
        return say(table(("study", "what it shows"), STUDIES.items()))
    require_known([name], list(STUDIES), "study")
    prepare_folder(out)
    with ExitStack() as stack:
        executor = None
        if workers > 1:
            # Forking a process whose numerical libraries have threads can hang.
            executor = ProcessPoolExecutor(workers, get_context("spawn"))
            stack.callback(executor.shutdown, cancel_futures=True)
        dataset = run_study(name, quick=quick, seed=seed, executor=executor)
    from ...plots.studies import plot_study
    from ...plots.style import png

    numbers, picture = out / f"{name}.nc", out / f"{name}.png"
    kept = set_aside([numbers, picture])
    dataset.to_netcdf(numbers, engine="h5netcdf")
    picture.write_bytes(png(plot_study(dataset)))
    return say("\n".join([describe_study(dataset), "", f"Wrote {numbers} and {picture}", *kept]))
