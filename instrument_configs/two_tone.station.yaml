# A rack made of several sources, with a two-tone readout: an SGS100A drives the qubits. Every
# driver is on its simulated or dummy backend, and a QCoDeS dummy stands in for the digitiser, so
# the traces hold no line. Needs the `drivers` extra.
instruments:
  qdac:
    type: qcodes_contrib_drivers.drivers.QDevil.QDAC2.QDac2
    address: GPIB::1::INSTR
    init:
      pyvisa_sim_file: qcodes_contrib_drivers.sims:QDAC2.yaml

  spi:
    type: qcodes_fluxcal.instruments.qblox.spi_rack
    address: dummy
    init:
      is_dummy: true
      modules: {1: D5a, 2: S4g}

  drive:
    type: qcodes.instrument_drivers.rohde_schwarz.RohdeSchwarzSGS100A
    address: GPIB::1::INSTR
    init:
      pyvisa_sim_file: RSSGS100A.yaml
    parameters:
      power: {initial_value: -30}     # dBm
      status: {initial_value: "on"}

  probe:
    type: qcodes.instrument_drivers.rohde_schwarz.RohdeSchwarzSGS100A
    address: GPIB::2::INSTR
    init:
      pyvisa_sim_file: RSSGS100A.yaml

  digitiser:
    type: qcodes.instrument_drivers.mock_instruments.DummyInstrument
    init:
      gates: [signal]

  rack:
    type: qcodes_fluxcal.FluxRack
    init:
      lines:
        q0: qdac.ch01.dc_constant_V
        q1: qdac.ch02.dc_constant_V
        q2: spi.module1.dac0.voltage
        coil: spi.module2.dac0.current
      limits: {q0: [-2 V, 2 V], q1: [-2 V, 2 V], q2: [0 V, 4 V], coil: [0 mA, 10 mA]}
      max_step: {q0: 0.1 V, q1: 0.1 V, q2: 0.1 V, coil: 0.5 mA}
      ramp_rate: {coil: 5 mA/s}
      settle: 20 ms

  readout:
    type: qcodes_fluxcal.TwoToneReadout
    init:
      frequency: drive.frequency
      # With a VNA: tone: vna.S21.cw_frequency, and its single-point Parameter as the signal.
      signal: digitiser.signal
      tone: probe.frequency
      resonators: {q0: 7.10 GHz, q1: 7.18 GHz, q2: 7.26 GHz}
      seconds_per_step: 0.02
