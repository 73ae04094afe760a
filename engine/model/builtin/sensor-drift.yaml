# After Gao et al.: a gamma process whose speed is learned for each asset. The prior is the
# maximum-likelihood fit to the laser data of Meeker and Escobar (1998), rounded.
description: A sensor or laser whose working current drifts up, at a speed of its own.
time_unit: h
parameters:
  scale: {inverse_gamma: {shape: 30, scale: 1.5}}
  shape_rate: 0.04
  noise: 0.08 # A gamma process never falls, and real readings of one sometimes do.
  limit: 10
variables:
  wear: {initial: 0, gamma: {shape_rate: shape_rate, scale: scale}}
sensors:
  current_increase_pct: {value: wear, noise: noise, unit: "%"}
failures:
  worn_out: wear >= limit
