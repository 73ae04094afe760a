# After Liu and Zio (2017): a centrifugal pump and a pneumatic valve in a residual heat removal
# system. Only the leak is measured; the pump's state shows in how fast the leak grows.
description: A pump whose wear speeds up the leak of the valve it feeds.
time_unit: s
step: 1
parameters:
  wear: 1.0e-8
modes:
  pump:
    states: [3, 2, 1, 0]
    initial: 3
    transitions:
      - {from: 3, to: 2, rate: 0.003}
      - {from: 2, to: 1, rate: 0.003}
      - {from: 1, to: 0, rate: 0.003}
variables:
  leak: {initial: 0, drift: wear * (4 - 1.5 * (pump - 1)), volatility: 4.0e-8}
sensors:
  leak_area: {value: leak, noise: 8.0e-8}
failures:
  valve: leak >= 1.5e-5
  pump: pump == 0
inspection: {risk: 0.1}
