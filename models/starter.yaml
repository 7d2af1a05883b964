# A hub with one flexible solar array, under PD control. Change the numbers to your own.
# Bare numbers are SI, with angles in rad. `sdtlib list` shows the other block types.
format: 1
name: My satellite

parameters:  # uncertain: every proof covers all their values
  Jy: {nominal: 110 kg m^2, percent: 15}
  bending: {nominal: 0.9 Hz, percent: 20}

tunables:  # `sdtlib run` chooses these, starting from `initial`
  Kp: {initial: 20, range: [0, 1000]}
  Kv: {initial: 120, range: [0, 1000]}

inputs: {disturbance: 3}  # signals from outside, with their channels

blocks:
  hub:
    type: rigid_body
    mass: 400 kg
    inertia: [120, Jy, 100]  # about the centre of mass; a full matrix works too
    ports: {side: [0.6, 0, 0]}  # places where other blocks attach
  array:
    type: flexible_appendage
    mass: 20 kg
    inertia: [4, 15, 19]
    center_of_mass: [1.5, 0, 0]
    modes:  # clamped at the array's origin. A CSV file works too: `modes: array.csv`
      - {frequency: bending, damping: 0.005, participation: [0, 0, 3.4, 0, -7.4, 0]}
  wheels:  # a block's name is its output signal
    type: transfer
    input: -Kp*hub.attitude - Kv*hub.angular_rate
    value: 1 / (0.1*s + 1)

connections:  # each row is a chain from parent to child
  - [hub.side, array]

signals:  # what drives the inputs of blocks
  hub.torque: wheels + disturbance

requirements:
  # A torque of 0.01 N m, at any frequency, turns the hub by at most 0.02 deg.
  pointing: {norm: hinf, from: disturbance, to: hub.attitude, input_scale: 0.01, output_scale: 0.02 deg, limit: 1}
  # The sensitivity peak is at most 1.5: at least 9.5 dB of gain margin and 39 deg of phase margin.
  margin: {norm: hinf, from: wheels, to: wheels, limit: 1.5}
  # Within those limits, use the least torque.
  effort: {norm: h2, from: disturbance, to: wheels, minimize: true}
