# KOMPSAT holding its attitude to the Earth, with four wheels, thrusters and the gravity gradient.
# The orbit and the wheel cluster are those of the paper on parameter-robust risk-sensitive control (docs/guide/lqg.md).
# What is marked "stand-in" is not given there.
format: 1
name: KOMPSAT in attitude hold

parameters:  # stand-ins
  roll_inertia: {nominal: 290, percent: 15}
  pitch_inertia: {nominal: 330, percent: 15}
  yaw_inertia: {nominal: 210, percent: 15}

tunables:
  stiffness: {initial: 3, range: [0, 30]}
  damping: {initial: 45, range: [0, 300]}
  unloading: {initial: 0.00002, range: [0.000001, 0.001]}

inputs: {disturbance: 3, bearing_noise: 4}

blocks:
  hub: {type: rigid_body, mass: 470, inertia: [roll_inertia, pitch_inertia, yaw_inertia]}  # mass: stand-in
  orbit: {type: orbit, rate: 0.0010636}

  # Each axis leans 54.74 deg from z, at 45 deg between x and y. The wheels' mass and radial inertia are stand-ins.
  tilt_1: {type: rotation, axis: [-1, 1, 0], angle: 54.74 deg}
  tilt_2: {type: rotation, axis: [-1, -1, 0], angle: 54.74 deg}
  tilt_3: {type: rotation, axis: [1, -1, 0], angle: 54.74 deg}
  tilt_4: {type: rotation, axis: [1, 1, 0], angle: 54.74 deg}
  wheel_1: &wheel {type: reaction_wheel, mass: 2.5, inertia: [0.004, 0.0077]}
  wheel_2: *wheel
  wheel_3: *wheel
  wheel_4: *wheel
  speeds: {type: selector, input: [wheel_1.speed, wheel_2.speed, wheel_3.speed, wheel_4.speed]}

  # The wheels hold the attitude. The thrusters take out their momentum, and `null_motion` what they store against
  # each other.
  law:
    type: transfer
    input: [hub.attitude, hub.angular_rate]
    value:
      - [-stiffness, 0, 0, -damping, 0, 0]
      - [0, -stiffness, 0, 0, -damping, 0]
      - [0, 0, -stiffness, 0, 0, -damping]
  allocation: {type: torque_allocation, input: law, axes: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]}
  null_motion:
    type: transfer
    input: speeds
    value:
      - [-unloading, unloading, -unloading, unloading]
      - [unloading, -unloading, unloading, -unloading]
      - [-unloading, unloading, -unloading, unloading]
      - [unloading, -unloading, unloading, -unloading]
  motors: {type: selector, input: allocation + null_motion}
  thrusters:
    type: transfer
    input: speeds
    value:
      - [-unloading, unloading, unloading, -unloading]
      - [-unloading, -unloading, unloading, unloading]
      - [-unloading, -unloading, -unloading, -unloading]

connections:
  - [hub, orbit]
  - [hub, tilt_1, wheel_1]
  - [hub, tilt_2, wheel_2]
  - [hub, tilt_3, wheel_3]
  - [hub, tilt_4, wheel_4]

signals:
  hub.torque: disturbance + thrusters
  wheel_1.motor_torque: motors[0] + bearing_noise[0]
  wheel_2.motor_torque: motors[1] + bearing_noise[1]
  wheel_3.motor_torque: motors[2] + bearing_noise[2]
  wheel_4.motor_torque: motors[3] + bearing_noise[3]

requirements:  # stand-ins
  pointing: {norm: hinf, from: disturbance, to: hub.attitude, input_scale: 0.001, output_scale: 0.03 deg, limit: 1}
  margin: {norm: hinf, from: law, to: law, limit: 1.5}
