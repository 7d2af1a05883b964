# DEMETER about three axes, with four like booms: the plant of `sdt.demeter()` (docs/guide/state-feedback.md) under a PID law.
# The inertia, the booms' frequency and damping, and their ranges are the published ones.
# What is marked "stand-in" is not. Some corners of the published ranges fit no real body, and loading warns of that.
format: 1
name: DEMETER with four flexible booms

parameters:
  # The square roots of the moments of inertia, which are 31.38, 21.19 and 35.70 kg m^2, each within 30 %.
  root_11: {nominal: sqrt(31.38), range: [sqrt(0.7*31.38), sqrt(1.3*31.38)]}
  root_22: {nominal: sqrt(21.19), range: [sqrt(0.7*21.19), sqrt(1.3*21.19)]}
  root_33: {nominal: sqrt(35.70), range: [sqrt(0.7*35.70), sqrt(1.3*35.70)]}
  product_12: {nominal: -1.11, plus_minus: 3}
  product_13: {nominal: -0.26, plus_minus: 3}
  product_23: {nominal: -0.78, plus_minus: 3}
  frequency: {nominal: 0.4 Hz, range: [0.2 Hz, 0.6 Hz]}
  damping: {nominal: 0.00275, range: [0.0005, 0.005]}

tunables:  # stand-ins
  Kp: {initial: 1, range: [0, 20]}
  Ki: {initial: 0.02, range: [0, 2]}
  Kv: {initial: 12, range: [0, 100]}

inputs: {disturbance: 3}

blocks:
  # The eight like modes of the booms act as three. The mass and the participation factors are stand-ins.
  satellite:
    type: flexible_appendage
    mass: 130 kg
    inertia:
      - [root_11^2, product_12, product_13]
      - [product_12, root_22^2, product_23]
      - [product_13, product_23, root_33^2]
    modes:
      - frequency: frequency
        damping: damping
        participation: [0, 0, 0, 0.547653*root_11, 0.000481*root_22, 0.008700*root_33]
      - frequency: frequency
        damping: damping
        participation: [0, 0, 0, 0.000481*root_11, 0.548927*root_22, -0.060656*root_33]
      - frequency: frequency
        damping: damping
        participation: [0, 0, 0, 0.008700*root_11, -0.060656*root_22, 0.605182*root_33]
  position: {type: pid, input: satellite.attitude, proportional: Kp, integral: Ki}
  # The lead offsets the wheels' lag, so that the rate feedback damps the booms.
  command: {type: transfer, input: -position - Kv*satellite.angular_rate, value: (1 + s/6) / (1 + s/60)}
  wheels: {type: transfer, input: command, value: 64 / (s^2 + 11.2*s + 64)}  # stand-in

signals:
  torque: wheels + disturbance
  satellite.torque: torque

requirements:  # stand-ins, but for the 0.1 deg
  pointing: {norm: hinf, from: disturbance, to: satellite.attitude, input_scale: 0.001, output_scale: 0.1 deg, limit: 1}
  margin: {norm: hinf, from: disturbance, to: torque, limit: 1.5}
