# The chip of qblox_cluster.station.yaml. Rough guesses are enough.
name: Qblox example
qubits:
  q0: {position: [0, 0], f_max: 4.9 GHz, period: 29 V, resonator: 7.05 GHz}
  q1: {position: [0, 1], f_max: 4.8 GHz, period: 29 V, resonator: 7.15 GHz}
  q2: {position: [1, 0], f_max: 5.0 GHz, period: 29 V, resonator: 7.25 GHz}
  q3: {position: [1, 1], f_max: 4.9 GHz, period: 29 V, resonator: 7.35 GHz}
couplings:
  - [q0, q1, 5.9 MHz]
  - [q0, q2, 5.9 MHz]
  - [q1, q3, 5.9 MHz]
  - [q2, q3, 5.9 MHz]
