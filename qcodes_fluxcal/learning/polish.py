"""The last passes of a fit, which also look for TLSs."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Mask
from ..model.terms.tls import MOST_TLS, Defects
from .defects import Crossing, FixedMode, find_tls, tls_half_width
from .joint import JointFit
from .model_fit import UNSEEN_SPREAD, TermPrior

# Past so many points, one robust update is all that the time allows, and all that is needed.
_MANY_POINTS = 200_000
# The robust passes: their steps, the updates and their rounds, and the last pass's steps and χ².
_FIRST_STEPS, _UPDATES, _ROUNDS, _LAST_STEPS, _CONVERGED = 10, 3, 4, 30, 1e-4
# How far a first estimate of a TLS may be off: in frequency (Hz), and in parts of its coupling.
_TLS_PLACE, _TLS_SHARE = 3e7, 0.5
# A TLS that hides behind another, or behind the noise that another causes, shows in a later pass.
_TLS_PASSES = 3


def polish(fit: JointFit) -> list[FixedMode]:
    """Bring the fit to convergence, with the terms that the data call for.

    Return the zones of the TLSs that it could not fit, whose points are left out instead.
    """
    small = fit.choice.size < _MANY_POINTS
    if small:
        fit.diagonalise()
        fit.refit(steps=_FIRST_STEPS, robust=True)
    for _ in range(_UPDATES if small else 1):
        fit.update(_ROUNDS if small else 1, robust=True, final=True)
    # With parameters held fixed, a stale model can look like a crossing.
    zones = _fit_tls(fit) if fit.prior.free.all() or fit.prior.fresh_arcs else []
    if fit.couplings:
        # They are parameters of the fit by now, and no longer a source of scatter.
        fit.model = fit.model.coupled_by(replace(fit.model.zz, squared_errors=0.0))
    if small:
        fit.update(_ROUNDS, robust=True)
        fit.evaluate_terms()
        for _ in range(_UPDATES if fit.estimates else 1):
            fit.refit(steps=_LAST_STEPS, robust=True, tolerance=_CONVERGED)
    return zones


def _fit_tls(fit: JointFit) -> list[FixedMode]:
    zones = []
    if "tls" in fit.model.own and fit.searches:
        _add_modes(fit, [])
    for _ in range(_TLS_PASSES if fit.searches else 1):
        residuals = fit.residuals()
        miss = np.where(fit.tracked & ~fit.in_zone() & ~_beside_unseen(fit), residuals.miss, np.nan)
        if not (crossings := find_tls(fit.solution, miss, residuals.error)):
            break
        modes = [each for each in crossings if each.confirmed and fit.searches]
        for row, frequency, coupling, _ in (each for each in crossings if each not in modes):
            zones.append(
                FixedMode(row, frequency, tls_half_width(coupling, fit.noise[row], _TLS_PLACE / 4))
            )
            fit.avoid(zones[-1:])
        if modes:
            _add_modes(fit, modes)
        else:
            fit.refit(robust=True)
    return zones


def _beside_unseen(fit: JointFit) -> Mask:
    """Return the (setting, qubit) points where a neighbour that shows no line may be crossing."""
    graph = fit.model.zz.pairs
    close = 1.0 * (np.abs(graph.detuning(fit.solution.predicted)) < 2 * UNSEEN_SPREAD)
    unseen = graph.sum_over_pairs(close * fit.silent[graph.second], close * fit.silent[graph.first])
    return unseen > 0


def _add_modes(fit: JointFit, crossings: list[Crossing]) -> None:
    """Give the model these TLSs beside those that it has, and fit them all."""
    known = fit.model.own.get("tls") or Defects.of(fit.prior.start.qubits, ())
    modes = known.tls_modes.copy()
    for row, frequency, coupling, _ in crossings:
        if (empty := np.flatnonzero(modes[row, MOST_TLS:] == 0)).size:
            modes[row, empty[0] :: MOST_TLS] = frequency, coupling
    fit.model = fit.model.with_term("tls", Defects(modes, 0 * modes))
    strength = np.abs(modes[:, MOST_TLS:])
    deviation = np.hstack([_TLS_PLACE * (strength > 0), _TLS_SHARE * strength])
    fit.free_terms["tls"] = TermPrior(modes, deviation)
    fit.evaluate_terms()
    for _ in range(_UPDATES):
        fit.refit(robust=True)
    for _ in range(_UPDATES - 1):
        fit.update(_ROUNDS, robust=True, final=True)
