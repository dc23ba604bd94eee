# A Qblox SPI rack on its dummy backend: two lines in volts (D5a) and two in amperes (S4g), with a
# virtual chip that reads them. Needs the `drivers` extra. For hardware, give the real port, remove
# is_dummy and the spans, and put your readout in place of the mock.
instruments:
  spi:
    # Returns Qblox's own SpiRack with its modules added, which a station file cannot do itself.
    type: qcodes_fluxcal.instruments.qblox.spi_rack
    address: dummy
    init:
      is_dummy: true
      modules: {1: D5a, 2: S4g}
    # The dummy starts unipolar. On hardware, change a span only while the chip is disconnected.
    parameters:
      module1.dac0.span: {initial_value: range_4V_bi}
      module1.dac1.span: {initial_value: range_4V_bi}
      module2.dac0.span: {initial_value: range_min_bi}
      module2.dac1.span: {initial_value: range_min_bi}

  rack:
    type: qcodes_fluxcal.FluxRack
    init:
      lines:
        q0: spi.module1.dac0.voltage
        q1: spi.module1.dac1.voltage
        q2: spi.module2.dac0.current
        q3: spi.module2.dac1.current
      limits: {q0: [-4 V, 4 V], q1: [-4 V, 4 V], q2: [-5 mA, 5 mA], q3: [-5 mA, 5 mA]}
      max_step: {q0: 0.2 V, q1: 0.2 V, q2: 0.2 mA, q3: 0.2 mA}

  readout:
    type: qcodes_fluxcal.simulation.MockReadout
    init:
      rack: rack
      # The content of a chip file, or its path.
      chip:
        name: SPI example
        qubits:
          q0: {position: [0, 0], f_max: 4.9 GHz, period: 8 V}
          q1: {position: [0, 1], f_max: 4.8 GHz, period: 8 V}
          q2: {position: [1, 0], f_max: 5.0 GHz, period: 10 mA}
          q3: {position: [1, 1], f_max: 4.7 GHz, period: 10 mA}
      seed: 1
