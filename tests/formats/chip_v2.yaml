# Version 2 of the chip file, which adds the key 'unit'. Later releases must still read it.
version: 2
name: demo
qubits:
  q10: {f_max: 4.9 GHz, period: 1300 mV}
  q2: {f_max: 4.8e9, period: -1.25, unit: mA}
  q7: {f_max: 4.7e9, period: 29000}
lines:
  coil: {range: [-500, 2.5 V], unit: millivolt}
