"""Following a run for the progress bar and the live view. Nothing here can stop it."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
from tqdm.auto import tqdm

from ..data.progress import Progress, Sighting, Standing
from ..data.scans import BiasSetting
from ..fitting.fringes import fit_fringe
from ..fitting.observe import lines_of
from ..fitting.resonators import resonances_of
from .live import LiveView
from .loop import Procedure

# The pace is that of so many settings: enough to even out a search, few enough to follow the run.
_RECENT = 6


class Watcher:
    """Takes each setting of a run once it is stored. ``total`` are expected, ``done`` resumed."""

    def __init__(
        self,
        procedure: Procedure,
        run_id: int,
        done: Sequence[BiasSetting],
        total: int,
        *,
        simulated: bool,
        progress: bool,
        view: LiveView | None,
    ) -> None:
        self._procedure, self._view, self._total = procedure, view, total
        kind, chip = procedure.options.kind, procedure.start.chip
        self._bar = tqdm(
            None, kind, total, initial=len(done), unit=" settings", disable=not progress
        )
        self._is_watched = progress or view is not None
        self._times = deque([time.monotonic()], maxlen=_RECENT + 1)
        self._began, self._count = self._times[0], 0
        kinds = list(view.planned) if view else [kind]
        self._later = sum(view.planned[k] for k in kinds[kinds.index(kind) + 1 :]) if view else 0
        earlier = (view and view.latest) or Progress(chip.name, chip.qubit_names, simulated)
        self._earlier = self._now = replace(earlier, kind=kind, run_id=run_id)
        self._guarded(done)

    def advance(self, settings: Sequence[BiasSetting]) -> None:
        """Show the run after the last of these settings."""
        self._times.append(time.monotonic())
        self._guarded(settings)

    def finish(self, settings: Sequence[BiasSetting]) -> None:
        """Show what the last setting taught. A run may have ended sooner than planned."""
        self._total = len(settings)
        self._guarded(settings)

    def close(self) -> None:
        """End the bar, on a terminal that may have gone away."""
        with suppress(OSError):
            self._bar.close()

    def _guarded(self, settings: Sequence[BiasSetting]) -> None:
        try:
            if self._is_watched:
                self._show(settings)
        except Exception as error:
            if self._view is not None:
                self._view.report(error)

    def _show(self, settings: Sequence[BiasSetting]) -> None:
        fresh, self._count = settings[self._count :], len(settings)
        total, earlier = max(self._total, len(settings)), self._earlier
        sightings, standing = (
            dict(self._now.sightings),
            self._procedure.standing(),
        )
        for setting in fresh:
            for row, line in _lines(setting).items():
                looks, finds = sightings[row][2:] if row in sightings else (0, 0)
                sightings[row] = Sighting(setting, line, looks + 1, finds + int(np.isfinite(line)))
        left = earlier.seconds_left  # Until this run has a pace of its own.
        if len(self._times) > 1:
            left = float(np.diff(self._times).mean()) * (total + self._later - len(settings))
        steps = sum(setting.steps for setting in fresh)
        self._now = now = replace(
            earlier,
            time=datetime.now(),
            settings=earlier.settings + len(settings),
            planned=earlier.settings + total + self._later,
            frequency_steps=self._now.frequency_steps + steps,
            seconds=earlier.seconds + time.monotonic() - self._began,
            seconds_left=left,
            sightings=sightings,
            # A validation has no learning curve of its own, and the training's stays in view.
            standing=earlier.standing if standing == Standing() else standing,
        )
        if self._view is not None:
            self._view.post(now)
        if settings and not self._bar.disable:
            self._bar.total = total
            self._bar.set_postfix_str(_postfix(now), refresh=False)
            self._bar.update(len(settings) - self._bar.n)


def _lines(setting: BiasSetting) -> dict[int, float]:
    """Return each scanned qubit's line: that nearest its target, or the strongest, or NaN.

    For a Ramsey fringe it is the drive's frequency, and with no drive the resonator's.
    """
    found: dict[int, float] = {}
    if fringes := [t for s in setting.scans if not s.is_spectroscopy for t in s.traces]:
        for row, axis, signal, drive in fringes:
            if np.isnan(found.get(row, np.nan)):
                found[row] = drive if fit_fringe(axis.values(), signal).found else np.nan
        return found
    for scan in () if setting.scans else setting.resonator_scans:
        for trace, fit in zip(scan.traces, resonances_of(scan), strict=True):
            found[trace.qubit] = float(np.fmin(fit.center, found.get(trace.qubit, np.nan)))
    for row, lines in lines_of(setting).items():
        centres = np.array([line.peak.center for line in lines] or [np.nan])
        found[row] = float(centres[np.nan_to_num(np.abs(centres - setting.targets[row])).argmin()])
    return found


def _postfix(now: Progress) -> str:
    parts = [f"lines {len(now.found)}/{len(now.sightings)}"] if now.sightings else []
    if np.isfinite(error := now.standing.error):
        parts.append(f"predicted error {now.standing.in_words(error)}")
    return ", ".join(parts)
