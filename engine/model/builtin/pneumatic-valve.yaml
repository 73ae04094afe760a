# After Lin, Li and Zio (2014), in SI units. Gas drives a piston up and down every 30 s. Friction
# wears its seal, and the leak grows until the valve can no longer open in time. Grit in the fluid
# wears both parts, and a worn pump shakes the valve. The wear is accelerated, as in the paper.
description: A gas-driven valve with its full physics, and a pump whose vibration wears it faster.
time_unit: s
step: 0.005 # The piston's damping is stiff: past 0.016, the steps are unstable.
horizon: 1000
parameters:
  wear: 5.0e-9
  grit_on_valve: 0.2
  grit_on_pump: 0.2
  pump_rate: 0.005
  shake_smooth: 0.1 # The dependence: how much faster the valve wears with the pump in state 2,
  shake_rough: 0.2 # and in state 1.
  leak_limit: 3.2e-6
  period: 30
  supply: 5.27e6
  atmosphere: 1.01e5
  gravity: 9.8
  mass: 50
  friction: 6.0e3
  spring: 4.8e4
  preload: 0.254
  piston_area: 8.1e-3
  dead_volume: 8.11e-4
  stroke: 0.1
  port_area: 1.0e-5
  discharge: 0.1
  heat_ratio: 1.4
  gas_constant: 296
  temperature: 293
  rt: gas_constant * temperature
  choked: (2 / (heat_ratio + 1)) ** (heat_ratio / (heat_ratio - 1))
  orifice: discharge * sqrt(2 * heat_ratio / (heat_ratio - 1) / rt)
modes:
  pump:
    states: [3, 2, 1, 0]
    transitions:
      - {from: 3, to: 2, rate: pump_rate * (1 + grit_on_pump)}
      - {from: 2, to: 1, rate: pump_rate * (1 + grit_on_pump)}
      - {from: 1, to: 0, rate: pump_rate * (1 + grit_on_pump)}
variables:
  position: {initial: 0, min: 0, max: stroke, drift: speed}
  speed: # The piston stops dead at either end.
    initial: 0
    min: 0 if position <= 0 else -100
    max: 0 if position >= stroke else 100
    drift: force / mass
  top_gas: {initial: atmosphere * top_volume / rt, min: 1.0e-9, drift: into_top + through_leak}
  bottom_gas:
    {initial: atmosphere * bottom_volume / rt, min: 1.0e-9, drift: into_bottom - through_leak}
  leak: {initial: 0, drift: wear * (1 + grit_on_valve) * (1 + shake) * friction * speed ** 2}
derived:
  shake: shake_smooth * (pump == 2) + shake_rough * (pump == 1)
  top_volume: dead_volume + piston_area * (stroke - position)
  bottom_volume: dead_volume + piston_area * position
  top: top_gas * rt / top_volume
  bottom: bottom_gas * rt / bottom_volume
  force: >-
    (bottom - top) * piston_area - mass * gravity - friction * speed - spring * (position + preload)
  opening: t % period < period / 2
  top_port: atmosphere if opening else supply
  bottom_port: supply if opening else atmosphere
  # Flow through an orifice, by the ratio q of the lower pressure to the higher, and
  # s = q ** (1 / heat_ratio). Below the ratio `choked` it is at the speed of sound, and no faster.
  top_q: max(min(top, top_port) / max(top, top_port), choked)
  top_s: top_q ** (1 / heat_ratio)
  into_top: >-
    sign(top_port - top) * orifice * port_area * max(top, top_port)
    * sqrt(abs(top_s * (top_s - top_q)))
  bottom_q: max(min(bottom, bottom_port) / max(bottom, bottom_port), choked)
  bottom_s: bottom_q ** (1 / heat_ratio)
  into_bottom: >-
    sign(bottom_port - bottom) * orifice * port_area * max(bottom, bottom_port)
    * sqrt(abs(bottom_s * (bottom_s - bottom_q)))
  leak_q: max(min(top, bottom) / max(top, bottom), choked)
  leak_s: leak_q ** (1 / heat_ratio)
  through_leak: >-
    sign(bottom - top) * orifice * leak * max(top, bottom) * sqrt(abs(leak_s * (leak_s - leak_q)))
sensors:
  position: {value: position, noise: 0.002, unit: m}
  top_pressure: {value: top, noise: 5.0e4, unit: Pa}
  bottom_pressure: {value: bottom, noise: 5.0e4, unit: Pa}
  pump_vibration: {value: 2 + 1.5 * (3 - pump), noise: 1, unit: mm/s}
failures:
  valve: leak >= leak_limit
  pump: pump == 0
