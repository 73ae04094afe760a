# After Tamssaouet et al. Each variable is a component's inoperability: 0 when it is sound, and 1 at
# its shutdown limit. Each minute it grows by its own wear and by the harm that the others do to it,
# all in proportion to the load. The coefficients are a first guess, which `refit` corrects.
description: A reactor, a stripper and a separator that wear each other out.
time_unit: min
step: 1
horizon: 3000
parameters:
  reactor_wear: 0.001
  reactor_growth: 0.018
  stripper_wear: 0.001
  stripper_on_reactor: 0.008
  reactor_on_stripper: 0.01
  reactor_on_separator: 0.008
  stripper_on_separator: 0.008
  process_noise: 0.002
  sensor_noise: 0.01
inputs:
  load: {default: 1, future: last}
variables:
  reactor:
    next: reactor + load * (reactor_wear + reactor_growth * reactor + stripper_on_reactor * stripper)
    noise: process_noise
  stripper:
    next: stripper + load * (stripper_wear + reactor_on_stripper * reactor)
    noise: process_noise
  separator:
    next: separator + load * (reactor_on_separator * reactor + stripper_on_separator * stripper)
    noise: process_noise
sensors:
  reactor: {value: reactor, noise: sensor_noise}
  stripper: {value: stripper, noise: sensor_noise}
  separator: {value: separator, noise: sensor_noise}
failures:
  reactor: reactor >= 1
  stripper: stripper >= 1
  separator: separator >= 1
refit:
  parameters:
    - reactor_wear
    - reactor_growth
    - stripper_wear
    - stripper_on_reactor
    - reactor_on_stripper
    - reactor_on_separator
    - stripper_on_separator
  after: 3
  sigma: 1
