# The Tennessee Eastman plant's reactor after it loses its A feed (fault 6). The coefficients are
# those that benchmarks/tep_refit.py finds on the run d06. The two levels are left out: their
# controllers hold them steady through this fault.
description: A reactor's pressure, which climbs to its shutdown limit once a feed is lost.
time_unit: min
step: 3
horizon: 6000
parameters:
  # In one step, the inoperability grows by this polynomial of `progress`.
  constant: -0.00626
  linear: 0.153
  square: -0.393
  cube: 0.279
  process_noise: 0.00614
  speed: 1
modes:
  feed:
    states: {flowing: 0, lost: 1}
    transitions: [{from: flowing, to: lost, rate: 1.0e-4}]
variables:
  reactor: # 0 at the usual 2705 kPa, and 1 at the shutdown limit.
    initial: {normal: {mean: 0, sd: 0.03}}
    next: reactor + (speed * growth if feed else -0.05 * reactor)
    noise: process_noise
  since_lost: {initial: 0, next: since_lost + 3 * feed}
derived:
  progress: min(since_lost / 360, 1)
  growth: constant + linear * progress + square * progress ** 2 + cube * progress ** 3
  pressure: 2705 + 295 * reactor
sensors:
  reactor_pressure_kpa: {value: pressure, noise: 1, unit: kPa}
failures:
  shutdown: pressure >= 3000
refit: {parameters: [speed], after: 3, sigma: 1}
