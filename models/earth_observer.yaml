# An Earth observer with one solar array, which turns about the pitch axis y once an orbit, and two flexible antennas.
# The layout, the orbit of 102 minutes and the margins are those of Burgin, Biertümpfel and Pfifer (docs/cases/earth-observer.md).
# Their plant is confidential: every other number here is a stand-in. So are the uncertainties, which cover the
# satellite's life as those of the paper's section 5 do. `sdt.earth_observer_torques` gives an orbit's disturbances.
format: 1
name: Earth observer with a rotating array and two antennas

parameters:
  theta: {nominal: 0 deg, range: [-180 deg, 180 deg]}
  # Stand-ins. The hub loses fuel, which also moves its centre of mass, and the appendages' modes are known from tests.
  hub_mass: {nominal: 2400 kg, percent: 10}
  hub_offset: {nominal: 0 m, plus_minus: 0.05 m}
  roll_inertia: {nominal: 2600, percent: 10}
  pitch_inertia: {nominal: 4200, percent: 10}
  yaw_inertia: {nominal: 3800, percent: 10}
  out_of_plane: {nominal: 1.2 rad/s, percent: 5}
  in_plane: {nominal: 2.6 rad/s, percent: 5}

tunables:  # stand-ins
  bandwidth: {initial: 0.03 rad/s, range: [0.005, 0.3]}
  corner: {initial: 0.3 rad/s, range: [0.05, 3]}

inputs: {disturbance: 3}

blocks:
  hub:  # stand-in
    type: rigid_body
    mass: hub_mass
    center_of_mass: [0, hub_offset, 0]
    inertia: [roll_inertia, pitch_inertia, yaw_inertia]
    ports: {array: [0, 1.2, 0], fore: [1.8, 0, 0], aft: [-1.8, 0, 0]}
  mount: {type: rotation, axis: [0, 0, 1], angle: 90 deg}
  drive: {type: rotation, axis: [1, 0, 0], angle: theta}
  array:  # stand-in
    type: flexible_appendage
    mass: 110 kg
    inertia: [90, 700, 790]
    center_of_mass: [5, 0, 0]
    modes:
      - {frequency: out_of_plane, damping: 0.005, participation: [0, 0, -8.4, 0, 56, 0]}
      - {frequency: in_plane, damping: 0.005, participation: [0, 8.2, 0, 0, 0, 55]}
      - {frequency: 6 rad/s, damping: 0.005, participation: [0, 0, 0, 8, 0, 0]}  # torsion
  reverse: {type: rotation, axis: [0, 0, 1], angle: 180 deg}
  antenna_1: &antenna  # stand-in
    type: flexible_appendage
    mass: 45 kg
    inertia: [2, 34, 35]
    center_of_mass: [1.5, 0, 0]
    modes:
      - {frequency: 14 rad/s, damping: 0.005, participation: [0, 0, -5.2, 0, 11, 0]}
  antenna_2: *antenna

  # A proportional-derivative law on the mean inertia of each axis, with a roll-off ahead of the flexible modes.
  law:
    type: transfer
    input: -bandwidth^2*hub.attitude - 1.6*bandwidth*hub.angular_rate
    value: [7400, 5300, 9600]
  control: {type: transfer, input: law, value: corner^2 / (s^2 + 1.4*corner*s + corner^2)}

connections:
  - [hub.array, mount, drive, array]
  - [hub.fore, antenna_1]
  - [hub.aft, reverse, antenna_2]

signals:
  torque: control + disturbance
  hub.torque: torque

requirements:
  pointing:  # the disturbance is a stand-in
    norm: hinf
    from: disturbance
    to: hub.attitude
    input_scale: 0.001
    output_scale: 300e-6
    limit: 1
  # A sensitivity below 2 is a modulus margin of 0.5.
  modulus: {norm: hinf, from: torque, to: torque, limit: 2}
  # This disk holds a gain margin of 6 dB and a phase margin of 37 deg, and is quicker to prove than the two.
  gain_and_phase: {margin: disk, at: torque, limit: 0.67}
  # |T| < 1/3 implies |L| < 1/2 in each loop.
  flexible_peaks: {norm: hinf, from: disturbance, to: control, band: [0.8, 100], limit: 0.333}
