# What one would know beforehand about the virtual chip of mock.station.yaml.
# Rough guesses are enough. Plain numbers are SI.
name: mock
qubits:
  q0: {position: [0, 0], f_max: 4.925 GHz, period: 29.2 V}
  q1: {position: [0, 1], f_max: 4.901 GHz, period: 29.2 V}
  q2: {position: [0, 2], f_max: 4.936 GHz, period: 29.2 V}
  q3: {position: [0, 3], f_max: 4.775 GHz, period: 29.2 V}
  q4: {position: [1, 0], f_max: 4.995 GHz, period: 29.2 V}
  q5: {position: [1, 1], f_max: 4.950 GHz, period: 29.2 V}
  q6: {position: [1, 2], f_max: 4.857 GHz, period: 29.2 V}
  q7: {position: [1, 3], f_max: 4.918 GHz, period: 29.2 V}
  q8: {position: [2, 0], f_max: 4.915 GHz, period: 29.2 V}
  q9: {position: [2, 1], f_max: 4.945 GHz, period: 29.2 V}
  q10: {position: [2, 2], f_max: 4.940 GHz, period: 29.2 V}
  q11: {position: [2, 3], f_max: 4.967 GHz, period: 29.2 V}
  q12: {position: [3, 0], f_max: 4.934 GHz, period: 29.2 V}
  q13: {position: [3, 1], f_max: 4.865 GHz, period: 29.2 V}
  q14: {position: [3, 2], f_max: 4.884 GHz, period: 29.2 V}
  q15: {position: [3, 3], f_max: 5.016 GHz, period: 29.2 V}
couplings:
  - [q0, q1, 5.84 MHz]
  - [q0, q4, 5.56 MHz]
  - [q1, q2, 5.42 MHz]
  - [q1, q5, 5.95 MHz]
  - [q2, q3, 6.33 MHz]
  - [q2, q6, 6.00 MHz]
  - [q3, q7, 5.96 MHz]
  - [q4, q5, 5.74 MHz]
  - [q4, q8, 6.11 MHz]
  - [q5, q6, 5.04 MHz]
  - [q5, q9, 5.98 MHz]
  - [q6, q7, 5.90 MHz]
  - [q6, q10, 5.34 MHz]
  - [q7, q11, 6.76 MHz]
  - [q8, q9, 5.34 MHz]
  - [q8, q12, 5.46 MHz]
  - [q9, q10, 5.41 MHz]
  - [q9, q13, 6.33 MHz]
  - [q10, q11, 5.53 MHz]
  - [q10, q14, 6.16 MHz]
  - [q11, q15, 6.13 MHz]
  - [q12, q13, 5.99 MHz]
  - [q13, q14, 5.37 MHz]
  - [q14, q15, 5.65 MHz]
