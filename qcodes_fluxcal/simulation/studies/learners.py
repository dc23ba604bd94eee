"""Both methods at the level of frequencies, from a start and a function that measures."""

from collections.abc import Callable, Sequence

import numpy as np

from ...data.observations import Observations
from ...errors import AnalysisError
from ...experiments.training import Trainer, TrainingOptions
from ...learning.paper import measured_flux, train_matrix
from ...model.arrays import Floats
from ...model.calibration import Calibration
from ...model.region import Reach, Region
from ...model.verdict import Verdict
from ...planning.detuning import DetuningRules
from ...planning.layouts import random_layout
from .device import Device
from .plan import Row

Measure = Callable[[Floats], Floats]


def draw_layouts(
    start: Calibration, region: Region, count: int, seed: int, *, everywhere: bool = True
) -> Floats:
    """Return the voltages of the paper's random layouts, all aimed with ``start``."""
    reach = Reach(region, start.parameters, ~start.calibrated)
    rules = DetuningRules(start.chip, {}, everywhere=everywhere)
    random = np.random.default_rng([seed, 4])
    return np.array([random_layout(reach, rules, random) for _ in range(count)])


def learn_as_paper(
    start: Calibration, measure: Measure, region: Region, sizes: Sequence[int], seed: int
) -> list[Calibration]:
    """Return the matrix trained on the first M of one set of layouts, for each M in ``sizes``."""
    voltages = draw_layouts(start, region, max(sizes), seed)
    flux = measured_flux(start.parameters, voltages, measure(voltages))
    trainings = (train_matrix(start.parameters, voltages[:size], flux[:size]) for size in sizes)
    return [Calibration.from_parameters(start.chip, each.parameters) for each in trainings]


def learn_jointly(
    start: Calibration, measure: Measure, region: Region, options: TrainingOptions
) -> Calibration:
    """Return the result of a training run; if it has none, ``start`` with a bad verdict."""
    trainer = Trainer(start, region.limits, options)
    # Fallback sweeps would come on top of the layouts, and the methods must spend the same.
    for _ in range(trainer.layouts):
        if (request := trainer.next_request()) is None:
            break
        seen = Observations.empty(len(start.qubits))
        seen.centre[:, 0] = seen.low[:] = seen.high[:] = measure(request.voltages)
        seen.error[:, 0] = 0
        trainer.learn(request.voltages, request.sweep, seen)
    try:
        return trainer.analyse().calibration or start
    except AnalysisError as error:
        return start.replace(verdict=Verdict((str(error),)))


def calibrations(
    device: Device,
    protocol: str,
    sizes: Sequence[int],
    start: Calibration | None = None,
    retrain: str = "all",
) -> dict[int, Calibration]:
    """Return what ``protocol`` learns from each number of bias settings in ``sizes``."""
    start = start or device.start_for(protocol)
    if protocol == "paper":
        learned = learn_as_paper(start, device.measure, device.region, sizes, device.seed)
    else:
        # The planner looks ahead to the end of its run, so each size needs a run of its own.
        plans = (
            TrainingOptions(layouts=size, seed=device.seed, retrain=retrain, zz=False)
            for size in sizes
        )
        learned = [learn_jointly(start, device.measure, device.region, plan) for plan in plans]
    return dict(zip(sizes, learned, strict=True))


def scores(device: Device, learned: dict[int, Calibration]) -> list[Row]:
    """Return the error and the matrix distance of each calibration."""
    return [{"layouts": size} | device.score(result) for size, result in learned.items()]


def learning_curve(seed: int, protocol: str, sizes: Sequence[int], **chip: float) -> list[Row]:
    """Return the scores of a first calibration of ``Device(seed, **chip)`` at each size."""
    device = Device(seed, **chip)  # type: ignore[arg-type]
    return scores(device, calibrations(device, protocol, sizes))
