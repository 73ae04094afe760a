# After Liu, Zuo, Li and Huang (2015), example 2. A unit is normal (3), moderately damaged (2) or
# seriously damaged (1). The paper's table lacks [2, 1, 2] and [2, 3, 1].
description: Three units that wear faster with age. Only the whole machine's grade is inspected.
time_unit: month
modes:
  unit1:
    states: [3, 2, 1]
    transitions:
      - {from: 3, to: 2, rate: 0.8 + 0.2 * t}
      - {from: 2, to: 1, rate: 1.1 + 0.1 * t ** 2}
  unit2:
    states: [3, 2, 1]
    transitions:
      - {from: 3, to: 2, rate: 1.2 + 0.1 * t}
      - {from: 2, to: 1, rate: 0.5 + 0.2 * t ** 2}
  unit3:
    states: [3, 2, 1]
    transitions:
      - {from: 3, to: 2, rate: 0.3 + 0.1 * t}
      - {from: 2, to: 1, rate: 0.6 + 0.3 * t ** 2}
derived:
  state:
    table:
      of: [unit1, unit2, unit3]
      rows:
        6: [[3, 3, 3]]
        5: [[2, 3, 3], [3, 3, 2], [3, 2, 3]]
        4: [[2, 2, 3], [3, 2, 2], [3, 1, 3], [3, 3, 1], [2, 3, 2], [1, 3, 3]]
        3: [[3, 2, 1], [3, 1, 2], [2, 2, 2], [2, 1, 3], [1, 3, 2], [1, 2, 3], [2, 3, 1]]
        2: [[2, 2, 1], [1, 2, 2], [3, 1, 1], [2, 1, 2]]
        1: [[2, 1, 1], [1, 3, 1], [1, 2, 1], [1, 1, 3], [1, 1, 2], [1, 1, 1]]
sensors:
  state: {value: state}
failures:
  machine: state == 1
