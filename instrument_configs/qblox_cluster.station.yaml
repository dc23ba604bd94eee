# A Qblox Cluster that drives and reads four qubits. As written it needs no hardware: its Q1ASM runs
# in q1simulator, and a virtual chip answers. Needs the `qblox-sim` extra. Its chip file is
# qblox_cluster_chip.yaml.
#
# For hardware, install the `qblox` extra, put your flux source in place of the mock rack, raise
# `averages`, check every level against your wiring, and replace the cluster's entry:
#
#   cluster:
#     type: qblox_instruments.Cluster
#     init: {identifier: YOUR_CLUSTER}   # its IP address or its name
#     parameters:                        # for each output in use, since its LO moves
#       module2.out0_lo_freq_cal_type_default: {initial_value: lo and sidebands}
instruments:
  rack:
    type: qcodes_fluxcal.simulation.MockRack
    init:
      lines: [q0, q1, q2, q3]
      limits: [-10 V, 10 V]
      max_step: 0.5 V

  readout:
    type: qcodes_fluxcal.QbloxReadout
    init:
      cluster: cluster
      # QCM-RF outputs. The panel's O1 is out0.
      drives: &drives {q0: module2.out0, q1: module2.out1, q2: module4.out0, q3: module4.out1}
      # QRM-RF modules.
      feedlines: &feedlines {q0: module8, q1: module8, q2: module8, q3: module8}
      # Tones to start from. Those of a chip file that states resonators take their place.
      resonators: {q0: 7.05 GHz, q1: 7.15 GHz, q2: 7.25 GHz, q3: 7.35 GHz}
      # Amplitudes are shares of full scale, and attenuations are in dB; for all, or by qubit.
      drive_amplitude: 0.01
      ramsey_amplitude: 0.2     # the peak of a 40 ns π/2 pulse
      drive_attenuation: 10
      readout_amplitude: 0.1
      readout_attenuation: 30
      relaxation: 100 us
      averages: 1               # several hundred on hardware

  cluster:
    type: qcodes_fluxcal.simulation.cluster.MockCluster
    init:
      rack: rack
      chip: qblox_cluster_chip.yaml
      drives: *drives
      feedlines: *feedlines
      seed: 1
