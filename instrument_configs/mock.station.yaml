# A whole station with no hardware: a simulated DAC, and a virtual chip of 16 qubits.
# Its chip file is mock_chip.yaml.
instruments:
  rack:
    type: qcodes_fluxcal.simulation.MockRack
    init:
      lines: 16           # q0 to q15; or a list of names
      limits: [-10, 10]   # V
      max_step: 0.5       # V in one write
      bits: 20

  readout:
    type: qcodes_fluxcal.simulation.MockReadout
    init:
      rack: rack
      # This draws the chip that mock_chip.yaml describes. For one that matches your own chip
      # file, put `chip: your_chip.yaml` in place of `qubits`.
      qubits: 16
      seed: 1
