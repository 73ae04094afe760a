# Inspections grade an asset 1 (sound) to 3; 4 is failure. The rates are first guesses:
#   remlife fit inspections.csv --model examples/graded-inspections.yaml --estimate q12,q23,q34
description: Graded inspections, where a grade can also improve.
time_unit: year
parameters: {q12: 0.2, q14: 0.2, q21: 0.2, q23: 0.2, q24: 0.2, q32: 0.2, q34: 0.2}
modes:
  grade:
    states: [1, 2, 3, 4]
    initial: 1
    transitions:
      - {from: 1, to: 2, rate: q12}
      - {from: 1, to: 4, rate: q14}
      - {from: 2, to: 1, rate: q21}
      - {from: 2, to: 3, rate: q23}
      - {from: 2, to: 4, rate: q24}
      - {from: 3, to: 2, rate: q32}
      - {from: 3, to: 4, rate: q34}
sensors:
  state: {value: grade}
failures:
  failed: grade == 4
