# After Liu, Zuo, Li and Huang (2015), example 1. A state's number is the pipe's capacity.
description: Two pipes side by side that feed a third. Only the flow through all is inspected.
time_unit: month
parameters:
  demand: 0 # It fails when the flow is no more than this. A `choice` makes it a random demand.
modes:
  unit1:
    states: [2.5, 0]
    transitions:
      - {from: 2.5, to: 0, rate: 0.4}
  unit2:
    states: [3.5, 2, 0]
    transitions:
      - {from: 3.5, to: 2, rate: 0.5}
      - {from: 3.5, to: 0, rate: 0.8}
      - {from: 2, to: 0, rate: 1.0}
  unit3:
    states: [6, 4, 0]
    transitions:
      - {from: 6, to: 4, rate: 0.35}
      - {from: 6, to: 0, rate: 0.6}
      - {from: 4, to: 0, rate: 0.9}
derived:
  flow: min(unit1 + unit2, unit3)
sensors:
  flow: {value: flow}
failures:
  no_flow: flow <= demand
