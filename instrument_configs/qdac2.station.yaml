# A QDevil QDAC-II as the rack, on the driver's simulated VISA backend, with a virtual chip that
# reads its voltages. Needs the `drivers` extra. For hardware, give the real address, remove
# pyvisa_sim_file and put your readout in place of the mock.
instruments:
  qdac:
    type: qcodes_contrib_drivers.drivers.QDevil.QDAC2.QDac2
    address: GPIB::1::INSTR
    init:
      pyvisa_sim_file: qcodes_contrib_drivers.sims:QDAC2.yaml

  rack:
    type: qcodes_fluxcal.FluxRack
    init:
      lines:
        q0: qdac.ch01.dc_constant_V
        q1: qdac.ch02.dc_constant_V
        q2: qdac.ch03.dc_constant_V
        q3: qdac.ch04.dc_constant_V
      limits: [-10 V, 10 V]   # narrowed on a channel that is in its low range
      max_step: 0.5 V         # in one write
      settle: 10 ms           # after each move, on top of the slew and the output filter

  readout:
    type: qcodes_fluxcal.simulation.MockReadout
    init:
      rack: rack
      qubits: 4
      seed: 1
