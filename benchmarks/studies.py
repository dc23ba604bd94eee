"""Run every study of arXiv:2303.03347 in full, and rewrite the table in docs/studies.md.

Run with ``python benchmarks/studies.py``: about nine minutes on one core.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from qcodes_fluxcal.plots.studies import plot_study
from qcodes_fluxcal.simulation.studies import STUDIES, compare_study, describe_study, run_study

PAGE = Path(__file__).resolve().parents[1] / "docs" / "studies.md"
START, END = "<!-- table: start -->", "<!-- table: end -->"


def table(datasets):
    lines = ["| Study | Quantity | arXiv:2303.03347 | `paper` | `joint` |", "|---" * 5 + "|"]
    for dataset in datasets:
        for index, claim in enumerate(compare_study(dataset)):
            name = "" if index else f"`{dataset.attrs['study']}`"
            lines.append(f"| {' | '.join([name, *claim])} |")
    return "\n".join(lines)


def with_table(page, text):
    before, start, rest = page.partition(START)
    _, end, after = rest.partition(END)
    if not (start and end):
        raise SystemExit(f"{PAGE.name} needs the lines {START} and {END} around its table.")
    return f"{before}{START}\n\n{text}\n\n{END}{after}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1, help="processes to run on")
    parser.add_argument("--out", type=Path, help="a folder for each study's data and figure")
    options = parser.parse_args()
    with_table(PAGE.read_text(encoding="utf-8"), "")  # Fail now, not after the run.
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)

    pool = nullcontext()
    if options.workers > 1:
        pool = ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"))
    datasets = []
    with pool as executor:
        for name in STUDIES:
            datasets.append(dataset := run_study(name, executor=executor))
            print(describe_study(dataset), end="\n\n", flush=True)
            if options.out:
                dataset.to_netcdf(options.out / f"{name}.nc")
                plot_study(dataset).savefig(options.out / f"{name}.png")
    text = f"{table(datasets)}\n\nSeed 0."
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8"), text), encoding="utf-8")
    print(f"Wrote {PAGE}")


if __name__ == "__main__":
    main()
