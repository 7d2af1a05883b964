# A flexible satellite whose reaction wheel stands on a passive and active isolator, from chapter 3 of V. Preda's thesis
# on robust microvibration control. docs/cases/microvibration.md has the method, the results, and the departures from it.
#
# The ranges are the whole of those in its Tables 2.3 and 3.1, and the wheel runs at any constant speed from 10 to 50 Hz.
# The controller has the form of its equation 3.39: six states, and two repetitions of the speed.
format: 1
name: Observation satellite with an active isolator

parameters:
  wheel_speed: {nominal: 30 Hz, range: [10 Hz, 50 Hz]}
  cell_depth: {nominal: 5.12 cm, percent: 10}
  w1: {nominal: 0.8 Hz, percent: 2}
  w2: {nominal: 2 Hz, percent: 2}
  w3: {nominal: 35 Hz, percent: 2}
  w4: {nominal: 140 Hz, percent: 2}
  wheel_mass: {nominal: 5.9 kg, percent: 1}
  overhang: {nominal: 6 cm, percent: 1}
  bearing_height: {nominal: 0.94 cm, percent: 1}
  plate_height: {nominal: 9.18 cm, percent: 1}
  plate_mass: {nominal: 2.02 kg, percent: 2}
  plate_Jx: {nominal: 31.6 g m^2, percent: 2}
  plate_Jy: {nominal: 31.6 g m^2, percent: 2}
  plate_Jz: {nominal: 128.9 g m^2, percent: 2}
  deck_depth: {nominal: 28.38 cm, percent: 1}
  bearing_kx: &bearing_k {nominal: 7.861e6 N/m, percent: 5}
  bearing_ky: *bearing_k
  bearing_kz: *bearing_k
  bearing_krx: &bearing_kr {nominal: 3.7e4 N m/rad, percent: 5}
  bearing_kry: *bearing_kr
  bearing_cx: &bearing_c {nominal: 200 N s/m, percent: 10}
  bearing_cy: *bearing_c
  bearing_cz: *bearing_c
  bearing_crx: &bearing_cr {nominal: 0.942 N m s/rad, percent: 10}
  bearing_cry: *bearing_cr
  isolator_kx: &isolator_k {nominal: 1.013e5 N/m, percent: 15}
  isolator_ky: *isolator_k
  isolator_kz: *isolator_k
  isolator_krx: &isolator_kr {nominal: 2026 N m/rad, percent: 15}
  isolator_kry: *isolator_kr
  isolator_krz: {nominal: 4052 N m/rad, percent: 15}
  isolator_cx: &isolator_c {nominal: 256 N s/m, percent: 10}
  isolator_cy: *isolator_c
  isolator_cz: *isolator_c
  isolator_crx: &isolator_cr {nominal: 5.12 N m s/rad, percent: 10}
  isolator_cry: *isolator_cr
  isolator_crz: {nominal: 10.24 N m s/rad, percent: 10}
  actuator_radius: {nominal: 17.5 cm, plus_minus: 0.1 mm}
  stiffness_1: &stiffness {nominal: 226.5 N/m, percent: 5}
  stiffness_2: *stiffness
  stiffness_3: *stiffness
  stiffness_4: *stiffness
  stiffness_5: *stiffness
  stiffness_6: *stiffness
  damping_1: &damping {nominal: 1.2 N s/m, percent: 10}
  damping_2: *damping
  damping_3: *damping
  damping_4: *damping
  damping_5: *damping
  damping_6: *damping
  gain_1: &gain {nominal: 3.16, percent: 5}
  gain_2: *gain
  gain_3: *gain
  gain_4: *gain
  gain_5: *gain
  gain_6: *gain
  delay_1: &delay {nominal: 0.55 ms, plus_minus: 0.45 ms}
  delay_2: *delay
  delay_3: *delay
  delay_4: *delay
  delay_5: *delay
  delay_6: *delay
  radial_tilt_1: &tilt {nominal: 0 rad, plus_minus: 0.06}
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

tunables:  # From: python benchmarks/observation_satellite.py tune
  axial_arm: 0.18353
  forward_arm: 0.029335
  backward_arm: 0.062006
  forward_decay: {initial: 0.3, range: [0.05, 50]}
  forward_skew_a: 0.33093
  forward_skew_b: -0.47322
  forward_force_a: -11.56
  forward_force_b: -9.9445
  forward_force_c: 20.242
  forward_force_d: 15.403
  forward_force_e: 3.0292
  forward_force_f: 2.2129
  forward_torque_a: 11.952
  forward_torque_b: -2.4096
  forward_torque_c: -22.558
  forward_torque_d: 9.5566
  forward_torque_e: -0.03794
  forward_torque_f: 0.71368
  backward_decay: {initial: 50, range: [0.05, 50]}
  backward_frequency: {initial: 228.81, range: [0, 600]}
  backward_skew_a: 0.32811
  backward_skew_b: -0.58812
  backward_force_a: -173.32
  backward_force_b: 54.601
  backward_force_c: -11.357
  backward_force_d: -5.1345
  backward_force_e: 110.32
  backward_force_f: -55.34
  backward_torque_a: 7.7422
  backward_torque_b: 7.3789
  backward_torque_c: 0.42325
  backward_torque_d: -1.9279
  backward_torque_e: -4.7725
  backward_torque_f: -10.898
  coupling_xx: -157.05
  coupling_xy: 222.22
  coupling_yx: -414.7
  coupling_yy: 117.76
  broad_decay: {initial: 3000, range: [100, 3000]}
  broad_fx_x: -0.81389
  broad_fx_y: 1.699
  broad_fy_x: -2.9099
  broad_fy_y: 0.83778
  broad_tx_x: -0.22897
  broad_tx_y: -0.014754
  broad_ty_x: 0.12317
  broad_ty_y: -0.1

subsystems:
  resonator:
    description: >-
      Integrates the part of a pair of torques that turns at `speed`, and makes Fx, Fy, Tx and Ty of it. Read a pair as a
      complex number, with * for its conjugate. The state x follows x' = (j speed - decay) x + input + skew input*, and
      the force and the torque are each (a + j b) x + (c + j d) scheduled + (e + j f) x*.
    arguments: {speed: {unit: rad/s}, decay: {unit: rad/s}, skew: {shape: 2}, force: {shape: 6}, torque: {shape: 6}}
    inputs: {input: 2, scheduled: 2}
    blocks:
      turning:
        type: state_space
        input: input
        A: [[-decay, -speed], [speed, -decay]]
        B: [["1 + skew[0]", "skew[1]"], ["skew[1]", "1 - skew[0]"]]
        C: [[1, 0], [0, 1]]
      output:
        type: transfer
        input: [turning, scheduled]
        value:
          - ["force[0] + force[4]", "force[5] - force[1]", "force[2]", "-force[3]"]
          - ["force[1] + force[5]", "force[0] - force[4]", "force[3]", "force[2]"]
          - ["torque[0] + torque[4]", "torque[5] - torque[1]", "torque[2]", "-torque[3]"]
          - ["torque[1] + torque[5]", "torque[0] - torque[4]", "torque[3]", "torque[2]"]

inputs: {imbalance: 1}

blocks:
  hub:
    type: rigid_body
    mass: 200
    inertia: [[200, 10, 5], [10, 800, 8], [5, 8, 800]]
    ports: {side: [0, 25 cm, 0], deck: [0, 0, -deck_depth]}
  appendage:
    type: flexible_appendage
    mass: 10
    inertia: [700, 20, 1000]
    center_of_mass: [0, 25 cm, 0]
    modes:  # A tenth of the printed participation factors, which carry more mass than the appendage has.
      - {frequency: w1, damping: 0.005, participation: [-0.3, 0, 0, 0, 0, 11.9]}
      - {frequency: w2, damping: 0.005, participation: [0, 0, 0, 0, 1.4, 0]}
      - {frequency: w3, damping: 0.005, participation: [0, 0, 0.5, 9, 0, 0]}
      - {frequency: w4, damping: 0.005, participation: [0, 0, 0.4, 6.2, 0, 0]}
  isolator:
    type: spring_damper
    stiffness: [isolator_kx, isolator_ky, isolator_kz, isolator_krx, isolator_kry, isolator_krz]
    damping: [isolator_cx, isolator_cy, isolator_cz, isolator_crx, isolator_cry, isolator_crz]
  plate:  # With the actuators. Its origin is its centre of mass.
    type: rigid_body
    mass: plate_mass
    inertia: [plate_Jx, plate_Jy, plate_Jz]
    ports: {foot: [0, 0, -plate_height], top: [0, 0, bearing_height]}
  wheel:
    type: wheel_on_bearings
    input: vibration
    mass: wheel_mass
    inertia: [0.063, 0.075]
    speed: wheel_speed
    overhang: overhang
    stiffness: [bearing_kx, bearing_ky, bearing_kz, bearing_krx, bearing_kry]
    damping: [bearing_cx, bearing_cy, bearing_cz, bearing_crx, bearing_cry]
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
    stiffness: [stiffness_1, stiffness_2, stiffness_3, stiffness_4, stiffness_5, stiffness_6]
    damping: [damping_1, damping_2, damping_3, damping_4, damping_5, damping_6]
    gain: [gain_1, gain_2, gain_3, gain_4, gain_5, gain_6]
    delay: [delay_1, delay_2, delay_3, delay_4, delay_5, delay_6]
    radial_tilt: [radial_tilt_1, radial_tilt_2, radial_tilt_3, radial_tilt_4, radial_tilt_5, radial_tilt_6]
    side_tilt: [side_tilt_1, side_tilt_2, side_tilt_3, side_tilt_4, side_tilt_5, side_tilt_6]
    radius: actuator_radius
    height: 3 cm  # A stand-in: the thesis does not give the size of the cubes.
  torques:  # About the hub's centre of mass. The axial force may count too, as it excites the mode at 36.75 Hz.
    type: transfer
    input: cells
    value: [[0, 0.2838, axial_arm, 1, 0, 0], [-0.2838, 0, 0, 0, 1, 0]]
  axial:  # How much that force matters depends on the frequency, so each resonator adds an arm of its own.
    type: transfer
    input: cells[2]
    value: [[forward_arm], [0], [backward_arm], [0]]
  forward:  # The imbalances turn with the wheel.
    type: resonator
    input: torques + axial[0:2] + coupling
    speed: wheel_speed
    decay: forward_decay
    skew: [forward_skew_a, forward_skew_b]
    force: [forward_force_a, forward_force_b, forward_force_c, forward_force_d, forward_force_e, forward_force_f]
    torque: [forward_torque_a, forward_torque_b, forward_torque_c, forward_torque_d, forward_torque_e, forward_torque_f]
  scheduled:  # With the turning of `forward`, these are the two repetitions of the speed.
    type: transfer
    input: forward.turning
    value: wheel_speed / (60*pi)
  backward:  # The appendage's mode rocks about x alone, so half of its motion turns the other way.
    type: resonator
    input: torques + axial[2:4]
    speed: -backward_frequency
    decay: backward_decay
    skew: [backward_skew_a, backward_skew_b]
    force: [backward_force_a, backward_force_b, backward_force_c, backward_force_d, backward_force_e, backward_force_f]
    torque: [backward_torque_a, backward_torque_b, backward_torque_c, backward_torque_d, backward_torque_e, backward_torque_f]
  coupling:  # In series, the two resonators have more gain at that mode than side by side.
    type: transfer
    input: backward.turning
    value: [[coupling_xx, coupling_xy], [coupling_yx, coupling_yy]]
  broad:  # A gain behind a low-pass filter, which shapes the loop away from the tone.
    type: state_space
    input: torques
    A: [[-broad_decay, 0], [0, -broad_decay]]
    B: [[broad_decay, 0], [0, broad_decay]]
    C: [[broad_fx_x, broad_fx_y], [broad_fy_x, broad_fy_y], [broad_tx_x, broad_tx_y], [broad_ty_x, broad_ty_y]]
  voltage:  # Four columns of the inverse of the actuators' nominal layout.
    type: transfer
    input: forward + backward + broad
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
  forward.scheduled: scheduled
  backward.scheduled: ["scheduled[0]", "-scheduled[1]"]
  plate.wrench: actuators
  hub.torque: ["-attitude_control[0:2]", 0]
  wheel.rotor.motor_torque: attitude_control[2]

requirements:  # A tolerance of 10 ends each proof at its limit. The longest is last, to have all the time that is left.
  robust_stability:  # Stability, with a margin: the peak of the isolation loop's sensitivity.
    {norm: hinf, from: torques, to: torques, limit: 2.5, tolerance: 10}
  saturation:  # By the small-gain theorem, the loop stays stable while each actuator loses up to 30 % of its voltage.
    {norm: hinf, from: actuators.input, to: voltage, input_scale: 0.3, limit: 1, tolerance: 10}
  control_effort:  # In units of 10 V/sqrt(Hz).
    norm: hinf
    from: &sources [imbalance, "vibration.noise[0:2]", "vibration.noise[3:5]", cells.noise]
    to: voltage
    output_scale: 10
    limit: 1
    tolerance: 10
  pointing:  # In units of 0.65 mas/sqrt(Hz).
    pointing: rpe
    window: 20 ms
    norm: hinf
    from: *sources
    to: hub.attitude[0:2]
    output_scale: 0.65e-3 / 3600 * pi / 180
    limit: 1
    tolerance: 10
