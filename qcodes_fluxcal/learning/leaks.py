"""Which readout channels leak into which, from the echoes in many scans."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..data.scans import BiasSetting
from ..fitting.echoes import Coincidence, coincidences
from ..fitting.observe import places_of
from ..model.verdict import Findings, Verdict
from ..parsing.names import list_names

# The chance of reporting a leak on a chip that has none.
_FALSE_ALARM = 0.01
_LEAST_ECHOES = 3


def leak_notes(settings: Sequence[BiasSetting], names: Sequence[str], stage: str) -> Verdict:
    """Return a note on the qubits whose traces echo another's more often than chance allows."""
    from scipy.special import pdtrc

    met: dict[tuple[int, int], list[Coincidence]] = defaultdict(list)
    expected = np.zeros(len(names))
    for scan in (scan for setting in settings for scan in setting.scans if scan.is_spectroscopy):
        rows, points = np.transpose([(trace.qubit, trace.axis.points) for trace in scan.traces])
        meetings, by_chance = coincidences(places_of(scan), points)
        expected[rows] += by_chance
        for each in meetings:
            met[rows[each.trace], rows[each.source]].append(each)
    # Poisson's tail, for each of the pairs that could have shown it.
    leaks = {
        pair: float(np.median([each.ratio for each in echoes]))
        for pair, echoes in sorted(met.items())
        if len(echoes) >= _LEAST_ECHOES
        and pdtrc(len(echoes) - 1, expected[pair[0]]) < _FALSE_ALARM / len(names) ** 2
    }
    findings = Findings(stage)
    if leaks:
        pairs = list_names(f"{names[source]} into {names[row]}" for row, source in leaks)
        findings.note(
            "leak",
            dict.fromkeys(names[row] for row, _ in leaks),
            f"other qubits' signals leak into the readout, at about "
            f"{np.median(list(leaks.values())):.0%} ({pairs}). Their echoes were set aside.",
        )
    return findings.verdict
