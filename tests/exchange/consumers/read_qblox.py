"""Print what qblox-scheduler plays on each line under an export's matrix. Connects to nothing.

Each case aims at the first line, and is compiled down to the sequencers' programs.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np
from qblox_scheduler import QuantumDevice
from qblox_scheduler.backends import SerialCompiler
from qblox_scheduler.operations import (
    IdlePulse,
    RampPulse,
    SquarePulse,
    StaircasePulse,
    SuddenNetZeroPulse,
    VoltageOffset,
)
from qblox_scheduler.operations.control_flow_library import LoopOperation
from qblox_scheduler.schedules import TimeableSchedule

content, amplitude = json.loads(Path(sys.argv[1]).read_text()), float(sys.argv[2])
ports = [key.partition("-")[0] for key in content["ports"].values()]
device = QuantumDevice("device")
device.hardware_config = {
    "version": "0.2",
    "config_type": "QbloxHardwareCompilationConfig",
    "hardware_options": content["hardware_options"],
    "hardware_description": {
        "cluster": {
            "instrument_type": "Cluster",
            "ref": "internal",
            "modules": {str(slot): {"instrument_type": "QCM"} for slot in range(1, len(ports) + 1)},
        }
    },
    "connectivity": {
        "graph": [[f"cluster.module{n}.real_output_0", port] for n, port in enumerate(ports, 1)]
    },
}


def schedule_of(*operations):
    schedule = TimeableSchedule("case")
    for operation in operations:
        schedule.add(operation)
        schedule.add(IdlePulse(1e-7))
    return schedule


def first_level(module):
    """Return the peak of the first pulse or offset in a module's program, in full scales."""
    for sequencer in module.get("sequencers", {}).values():
        sequence = sequencer.sequence
        if level := re.search(r"set_awg_(gain|offs) +(-?[1-9]\d*)", sequence["program"]):
            shapes = [shape["data"] for shape in sequence["waveforms"].values()]
            peak = max(shapes[0], key=np.abs) if level[1] == "gain" else 1
            return peak * int(level[2]) / 2**15
    return 0.0


def played(*operations):
    config = device.generate_compilation_config()
    compiled = SerialCompiler("compiler").compile(schedule_of(*operations), config=config)
    cluster = compiled.compiled_instructions["cluster"]
    modules = [cluster.get(f"cluster_module{slot}", {}) for slot in range(1, len(ports) + 1)]
    return dict(zip(content["ports"], map(first_level, modules), strict=True))


def square():
    return SquarePulse(amplitude, 4e-8, ports[0])


part = schedule_of(square())
cases = {
    "square": [square()],
    "SuddenNetZeroPulse": [SuddenNetZeroPulse(amplitude, 0.5, 1, 2e-8, 4e-9, 1e-8, ports[0])],
    "StaircasePulse": [StaircasePulse(amplitude / 2, amplitude, 2, 4e-8, ports[0])],
    "RampPulse": [RampPulse(0.0, 4e-8, ports[0], voltage_offset=amplitude)],
    "repeated pulse": [square() for _ in range(5)],
    "repeated schedule": [part, part],
    "LoopOperation": [LoopOperation(square(), repetitions=3)],
    "VoltageOffset": [VoltageOffset(amplitude, 0, ports[0]), VoltageOffset(0, 0, ports[0])],
}
print(json.dumps({name: played(*operations) for name, operations in cases.items()}))
