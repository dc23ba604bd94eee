"""How many points each directly measured element needs to match a learned matrix."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
import xarray as xr

from ...learning.direct import direct_element
from ...model.transmon import transmon_frequency
from .claims import Claim, claim, hertz, typical
from .device import PAPER_NOISE, PAPER_QUBITS, SWEEP_PERIODS, Device
from .learners import calibrations
from .plan import Plan, Row, attributes, cases

# The paper parks the qubit on "a steep section"; this is 700 MHz below f_max.
_PARKED_FLUX = 0.25


def measure_directly(seed: int, qubits: int, noise: float, counts: Sequence[int]) -> list[Row]:
    """Return the error of a matrix measured with each number of points an element."""
    device = Device(seed, qubits, noise)
    known, truth = device.start_for("paper"), device.truth
    parking = (_PARKED_FLUX - known.offset) * known.period
    rows = []
    for count in counts:
        sweep = np.linspace(-1, 1, count) * SWEEP_PERIODS * known.period.mean()
        matrix = np.eye(qubits)
        for row, line in permutations(range(qubits), 2):
            spectrum = {
                name: getattr(known, name)[row]
                for name in ("f_max", "charging_energy", "asymmetry")
            }
            # One qubit is read at a time; simulating the whole chip would cost N times as much.
            flux = (parking[row] + truth.matrix[row, line] * sweep) / truth.period[row]
            exact = transmon_frequency(flux + truth.offset[row], **spectrum)
            measured = device.random.normal(exact, noise)
            matrix[row, line] = direct_element(
                sweep, measured, period=known.period[row], flux=_PARKED_FLUX, **spectrum
            ).value
        rows.append({"points": count, "direct_error": device.error(known.replace(matrix=matrix))})
    return rows


def learn(seed: int, protocol: str, qubits: int, noise: float) -> list[Row]:
    """Return the error after the paper's M ≈ 2N layouts."""
    device, size = Device(seed, qubits, noise), 30 if qubits == PAPER_QUBITS else 2 * qubits
    return [{"error": device.error(calibrations(device, protocol, [size])[size])}]


def run(plan: Plan) -> xr.Dataset:
    """Return ``direct_error``, the learned ``error``, and the ``crossover`` between them."""
    noise = plan.choose([PAPER_NOISE, 1e6], [0.1e6, PAPER_NOISE, 1e6])
    small = {"qubits": PAPER_QUBITS, "noise": noise}
    large = {"qubits": plan.choose([25], [64, 100]), "noise": PAPER_NOISE}
    direct = cases(plan.choose(2, 8), **small, counts=plan.choose((5, 10, 40), (5, 10, 20, 40, 80)))
    direct += cases(1, **large, counts=(10, 40))
    learned = cases(plan.choose(2, 8), protocol="paper", **small)
    learned += cases(plan.choose(1, 2), protocol="paper", **large)
    learned += cases(plan.choose(1, 3), protocol="joint", qubits=PAPER_QUBITS, noise=PAPER_NOISE)
    learned += cases(plan.choose(0, 1), protocol="joint", qubits=64, noise=PAPER_NOISE)
    dataset = plan.gather(measure_directly, direct).merge(plan.gather(learn, learned), join="outer")

    # The slope of n evenly spaced points has a variance in proportion to (n-1) / (n (n+1)).
    points = dataset.points
    scale = (dataset.direct_error**2 * points * (points + 1) / (points - 1)).median(
        ["points", "repetition"]
    )
    ratio = scale / dataset.error.median("repetition") ** 2
    crossover = (ratio - 1 + np.sqrt(((ratio - 1) ** 2 - 4 * ratio).clip(min=0))) / 2
    crossover.attrs = attributes("crossover")
    return dataset.assign(crossover=crossover.transpose("protocol", ...))


def claims(dataset: xr.Dataset) -> list[Claim]:
    """Return where the direct method catches up."""
    usual: Row = {"qubits": PAPER_QUBITS, "noise": PAPER_NOISE}
    saving = dataset.crossover * (PAPER_QUBITS - 1) / 30
    crossovers: list[tuple[str, str, Row]] = [
        ("N = 16", "10 to 12", {}),
        ("N = 16, 0.1 MHz noise", "fewer", {"noise": 0.1e6}),
        ("N = 16, 1 MHz noise", "more", {"noise": 1e6}),
        *((f"N = {n}", "linear in N", {"qubits": n}) for n in dataset.qubits.values[1:].tolist()),
    ]
    return [
        Claim(
            "Direct error, N = 16, 10 points an element",
            "as learned at M = 30",
            hertz(typical(dataset.direct_error, points=10, **usual)),
        ),
        claim("Learned error, N = 16, M = 30", "", dataset.error, **usual),
        claim("Measurements saved, N = 16", "5×", saving, "{:.1f}×".format, **usual),
    ] + [
        claim(f"Points to match, {label}", said, dataset.crossover, "{:.0f}".format, **usual | case)
        for label, said, case in crossovers
    ]
