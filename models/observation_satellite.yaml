# A flexible satellite whose reaction wheel stands on a passive and active isolator, from chapter 3 of V. Preda's thesis
# on robust microvibration control. docs/microvibration.md has the method, and the choices that the thesis leaves open.
#
# Proven, from 10 to 50 Hz of wheel speed: stability, the control effort, and the thesis's relative pointing limit of
# 0.65 mas/sqrt(Hz) over 20 ms. The worst error found is 0.249, against 11.1 with no active control.
# This is for 25 % of the thesis's ranges, the factor 0.25 below, of the parameters listed. Its other uncertain values
# (bearings, masses, lengths, dampers, the actuators' suspensions, three modes) are held at their nominal ones.
format: 1
name: Observation satellite with an active isolator

parameters:
  wheel_speed: {nominal: 30 Hz, range: [10 Hz, 50 Hz]}
  cell_depth: {nominal: 5.12 cm, percent: 0.25 * 10}
  w3: {nominal: 35 Hz, percent: 0.25 * 2}
  isolator_kx: &isolator_k {nominal: 1.013e5 N/m, percent: 0.25 * 15}
  isolator_ky: *isolator_k
  isolator_kz: *isolator_k
  isolator_krx: &isolator_kr {nominal: 2026 N m/rad, percent: 0.25 * 15}
  isolator_kry: *isolator_kr
  isolator_krz: {nominal: 4052 N m/rad, percent: 0.25 * 15}
  gain_1: &gain {nominal: 3.16, percent: 0.25 * 5}
  gain_2: *gain
  gain_3: *gain
  gain_4: *gain
  gain_5: *gain
  gain_6: *gain
  delay_1: &delay {nominal: 0.55 ms, plus_minus: 0.25 * 0.45e-3}
  delay_2: *delay
  delay_3: *delay
  delay_4: *delay
  delay_5: *delay
  delay_6: *delay
  radial_tilt_1: &tilt {nominal: 0 rad, plus_minus: 0.25 * 0.06}
  radial_tilt_2: *tilt
  radial_tilt_3: *tilt
  radial_tilt_4: *tilt
  radial_tilt_5: *tilt
  radial_tilt_6: *tilt
  side_tilt_1: *tilt
  side_tilt_2: *tilt
  side_tilt_3: *tilt
  side_tilt_4: *tilt
  side_tilt_5: *tilt
  side_tilt_6: *tilt

tunables:  # From: python benchmarks/observation_satellite.py --weights 0.8
  axial_arm: 0.04606
  forward_decay: {initial: 0.08114, range: [0.05, 50]}
  forward_force_a: -12.88
  forward_force_b: 18.01
  forward_force_c: 10.51
  forward_force_d: -33.18
  forward_torque_a: 8.663
  forward_torque_b: 5.468
  forward_torque_c: -16.6
  forward_torque_d: -7.79
  backward_decay: {initial: 4.204, range: [0.05, 50]}
  backward_force_a: 12.89
  backward_force_b: -12.67
  backward_force_c: 13.33
  backward_force_d: -14.61
  backward_torque_a: -2.065
  backward_torque_b: -5.222
  backward_torque_c: -0.8848
  backward_torque_d: -9.944

subsystems:
  resonator:
    description: >-
      Integrates the part of a pair of torques that turns at `speed`. Complex gains that are affine in the speed turn
      the result into Fx, Fy, Tx and Ty. Each is given as a + j b + (c + j d) speed / 30 Hz.
    arguments: {speed: {unit: rad/s}, decay: {unit: rad/s}, force: {shape: 4}, torque: {shape: 4}}
    inputs: {input: 2}
    blocks:
      turning:
        type: state_space
        input: input
        A: [[-decay, -speed], [speed, -decay]]
        B: [[1, 0], [0, 1]]
        C: [[1, 0], [0, 1], [speed / (60*pi), 0], [0, speed / (60*pi)]]
      output:
        type: transfer
        input: turning
        value:
          - ["force[0]", "-force[1]", "force[2]", "-force[3]"]
          - ["force[1]", "force[0]", "force[3]", "force[2]"]
          - ["torque[0]", "-torque[1]", "torque[2]", "-torque[3]"]
          - ["torque[1]", "torque[0]", "torque[3]", "torque[2]"]

inputs: {imbalance: 1}

blocks:
  hub:
    type: rigid_body
    mass: 200
    inertia: [[200, 10, 5], [10, 800, 8], [5, 8, 800]]
    ports: {side: [0, 25 cm, 0], deck: [0, 0, -28.38 cm]}
  appendage:
    type: flexible_appendage
    mass: 10
    inertia: [700, 20, 1000]
    center_of_mass: [0, 25 cm, 0]
    modes:  # A tenth of the printed participation factors, which carry more mass than the appendage has.
      - {frequency: 0.8 Hz, damping: 0.005, participation: [-0.3, 0, 0, 0, 0, 11.9]}
      - {frequency: 2 Hz, damping: 0.005, participation: [0, 0, 0, 0, 1.4, 0]}
      - {frequency: w3, damping: 0.005, participation: [0, 0, 0.5, 9, 0, 0]}
      - {frequency: 140 Hz, damping: 0.005, participation: [0, 0, 0.4, 6.2, 0, 0]}
  isolator:
    type: spring_damper
    stiffness: [isolator_kx, isolator_ky, isolator_kz, isolator_krx, isolator_kry, isolator_krz]
    damping: [256 N s/m, 256 N s/m, 256 N s/m, 5.12 N m s/rad, 5.12 N m s/rad, 10.24 N m s/rad]
  plate:  # With the actuators. Its origin is its centre of mass.
    type: rigid_body
    mass: 2.02 kg
    inertia: [31.6 g m^2, 31.6 g m^2, 128.9 g m^2]
    ports: {foot: [0, 0, -9.18 cm], top: [0, 0, 0.94 cm]}
  wheel:
    type: wheel_on_bearings
    input: vibration
    mass: 5.9 kg
    inertia: [0.063, 0.075]
    speed: wheel_speed
    overhang: 6 cm
    stiffness: [7.861e6 N/m, 7.861e6 N/m, 7.861e6 N/m, 3.7e4 N m/rad, 3.7e4 N m/rad]
    damping: [200 N s/m, 200 N s/m, 200 N s/m, 0.942 N m s/rad, 0.942 N m s/rad]
  vibration:  # The noise is as large as the imbalances' tone at 1 Hz.
    type: wheel_disturbance
    input: imbalance
    speed: wheel_speed
    static_imbalance: 0.716 g cm
    dynamic_imbalance: 29.24 g cm^2
    broadband: [2.83e-4, 2.83e-4, 0, 1.15e-4, 1.15e-4, 0]
  attitude_control:
    type: transfer
    input: [hub.attitude, hub.angular_rate]
    value: [[1000, 0, 0, 2700, 0, 0], [0, 500, 0, 0, 1000, 0], [0, 0, 800, 0, 0, 3100]]
  cells:
    type: force_cells
    input: hub.deck.connection_wrench
    radius: 10 cm
    depth: cell_depth
    assumed_depth: 5.12 cm
    noise_density: 1e-3
  actuators:
    type: proof_mass_actuators
    input: voltage
    mass: 25.5 g
    stiffness: [226.5 N/m, 226.5 N/m, 226.5 N/m, 226.5 N/m, 226.5 N/m, 226.5 N/m]
    damping: [1.2 N s/m, 1.2 N s/m, 1.2 N s/m, 1.2 N s/m, 1.2 N s/m, 1.2 N s/m]
    gain: [gain_1, gain_2, gain_3, gain_4, gain_5, gain_6]
    delay: [delay_1, delay_2, delay_3, delay_4, delay_5, delay_6]
    radial_tilt: [radial_tilt_1, radial_tilt_2, radial_tilt_3, radial_tilt_4, radial_tilt_5, radial_tilt_6]
    side_tilt: [side_tilt_1, side_tilt_2, side_tilt_3, side_tilt_4, side_tilt_5, side_tilt_6]
    radius: 17.5 cm
    height: 3 cm  # A stand-in: the thesis does not give the size of the cubes.
  torques:  # About the hub's centre of mass. The axial force may count too, as it excites the mode at 36.75 Hz.
    type: transfer
    input: cells
    value: [[0, 0.2838, axial_arm, 1, 0, 0], [-0.2838, 0, 0, 0, 1, 0]]
  forward:  # The imbalances turn with the wheel.
    type: resonator
    input: torques
    speed: wheel_speed
    decay: forward_decay
    force: [forward_force_a, forward_force_b, forward_force_c, forward_force_d]
    torque: [forward_torque_a, forward_torque_b, forward_torque_c, forward_torque_d]
  backward:  # Any asymmetry adds a part that turns the other way.
    type: resonator
    input: torques
    speed: -wheel_speed
    decay: backward_decay
    force: [backward_force_a, backward_force_b, backward_force_c, backward_force_d]
    torque: [backward_torque_a, backward_torque_b, backward_torque_c, backward_torque_d]
  voltage:  # Four columns of the inverse of the actuators' nominal layout.
    type: transfer
    input: forward + backward
    value:
      - [0, 0.211, 0, 0]
      - [0.036, 0, 0, -1.206]
      - [-0.183, -0.1055, 0, 0]
      - [-0.018, 0.031, 1.044, 0.603]
      - [0.183, -0.1055, 0, 0]
      - [-0.018, -0.031, -1.044, 0.603]

connections:
  - [hub.side, appendage]
  - [hub.deck, isolator, plate.foot]
  - [plate.top, wheel]

signals:
  plate.wrench: actuators
  hub.torque: ["-attitude_control[0:2]", 0]
  wheel.rotor.motor_torque: attitude_control[2]

requirements:  # A tolerance of 10 ends each proof at its limit.
  pointing:  # The relative pointing error over 20 ms, in units of 0.65 mas/sqrt(Hz).
    norm: hinf
    from: &sources [imbalance, "vibration.noise[0:2]", "vibration.noise[3:5]", cells.noise]
    to: hub.attitude[0:2]
    output_scale: 0.65e-3 / 3600 * pi / 180 * ((0.02*s)^2 + 6*0.02*s + 12) / (0.02*s * (0.02*s + sqrt(12)))
    limit: 1
    tolerance: 10
  control_effort:  # In units of 10 V/sqrt(Hz).
    {norm: hinf, from: *sources, to: voltage, output_scale: 10, limit: 1, tolerance: 10}
  robust_stability:  # Stability, with a margin: the peak of the isolation loop's sensitivity.
    {norm: hinf, from: torques, to: torques, limit: 2.5, tolerance: 10}
