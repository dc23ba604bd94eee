# Version 1 of the chip file, with every key. Later releases must still read it.
version: 1
name: demo
qubits:
  q10: {position: [0, 0], f_max: 4.9 GHz, period: 29 V}
  q2:
    position: [0, 1.5]
    f_max: 4.8e9
    period: -1.25 mA
    offset: 0.02
    asymmetry: 0.35
    charging_energy: 196 MHz
    anharmonicity: -218 MHz
    avoid: [[4.41 GHz, 4.44 GHz]]
    branch: negative
couplings:
  - [q10, q2, 5.89 MHz]
lines:
  coil: {range: [-500 mV, 2.5 V], position: [1, 1]}
