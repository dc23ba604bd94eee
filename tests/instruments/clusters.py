"""Simulated Clusters with a virtual chip, and readouts wired to them."""

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import MockRack, virtual_chip
from qcodes_fluxcal.simulation.cluster import MockCluster

LEVELS = {
    "drive_amplitude": 0.02,
    "readout_amplitude": 0.1,
    "ramsey_amplitude": 0.15,
    "drive_attenuation": 10,
    "readout_attenuation": 30,
    "averages": 1,
}


def cabled(name, drives, feedlines, cluster=(), **settings):
    """Return the chip file, the rack, the Cluster and the readout. Resonators lie 70 MHz apart."""
    described = virtual_chip(len(drives), names=list(drives), seed=3).chip.to_dict()
    tones = {}
    for qubit, feedline in feedlines.items():
        tones[qubit] = 6.9e9 + 7e7 * sum(feedlines[other] == feedline for other in tones)
        described["qubits"][qubit]["resonator"] = tones[qubit]
    chip = fc.Chip.from_dict(described)
    rack = MockRack(f"{name}_rack", chip)
    wiring = {"drives": drives, "feedlines": feedlines}
    mock = MockCluster(f"{name}_cluster", rack, chip=chip, **wiring, **dict(cluster))
    readout = fc.QbloxReadout(name, mock, resonators=tones, **wiring, **LEVELS | settings)
    return chip, rack, mock, readout


def left_on(cluster, slots):
    """Return the names of whatever could still make these modules emit."""
    on = []
    for module in (cluster.submodules[f"module{slot}"] for slot in slots):
        on += [p.full_name for n, p in module.parameters.items() if n.endswith("lo_en") and p()]
        for sequencer in module.sequencers:
            outputs = [p() for n, p in sequencer.parameters.items() if n.startswith("connect_out")]
            forced_open = sequencer.marker_ovr_en() and sequencer.marker_ovr_value() == 0
            running = sequencer.get_sequencer_status().state.name != "STOPPED"
            if running or not forced_open or set(outputs) != {"off"} or sequencer.sync_en():
                on.append(sequencer.full_name)
    return on
