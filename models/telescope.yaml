# A space telescope that looks along z. Every value is a stand-in: plausible, but of no real spacecraft.
format: 1
name: Telescope with isolated wheels, slosh, booms and NASTRAN arrays

parameters:
  Jxx: {nominal: 1400 kg m^2, percent: 10}
  Jyy: {nominal: 1300 kg m^2, percent: 10}
  Jzz: {nominal: 800 kg m^2, percent: 10}
  slosh_frequency: {nominal: 0.08 Hz, percent: 20}

tunables:
  Kp_x: {initial: 150, range: [0, .inf]}
  Kp_y: {initial: 160, range: [0, .inf]}
  Kp_z: {initial: 110, range: [0, .inf]}
  Kv_x: {initial: 800, range: [0, .inf]}
  Kv_y: {initial: 850, range: [0, .inf]}
  Kv_z: {initial: 600, range: [0, .inf]}

subsystems:
  wing:
    description: An array on its drive. The NASTRAN result of a boom, made heavier and softer, stands in for its own.
    arguments:
      angle: {unit: rad, description: Of the drive.}
      frequency_percent: {default: null, description: The uncertainty of each kept frequency.}
    ports: {origin: drive}
    blocks:
      drive: {type: solar_array_drive, axis: [1, 0, 0], angle: angle, stiffness: 2000, damping: 4}
      panel:
        type: nastran
        file: data/boom.f06
        bulk_data: data/boom.bdf
        damping: 0.01
        mode_count: 2
        mass_factor: 6
        frequency_factor: 0.4
        frequency_percent: frequency_percent
    connections:
      - [drive, panel]

  instrument_boom:
    description: A tube along x with an instrument at its end.
    arguments:
      length: {unit: m, description: Of the tube.}
      tip_mass: {unit: kg, description: Of the instrument.}
    ports: {origin: tube}
    blocks:
      tube:
        type: beam
        length: length
        density: 1600
        area: 4 cm^2
        young_modulus: 120 GPa
        poisson_ratio: 0.3
        second_moments: [1.6e-7, 2e-7]
        torsion_constant: 3.5e-7
        damping: 0.02
        elements: 1
      instrument: {type: rigid_body, mass: tip_mass, inertia: [0.05, 0.05, 0.05]}
    connections:
      - [tube, instrument]

inputs: {disturbance: 3}

blocks:
  hub:
    type: rigid_body
    mass: 1100 kg
    inertia: [[Jxx, 12, -20], [12, Jyy, 15], [-20, 15, Jzz]]
    ports:
      wheels: [0, 0, -0.9]
      tank: [0, 0, -0.5]
      left: [0, 0.9, -0.6]
      right: [0, -0.9, -0.6]
      front: [0.9, 0, -0.8]
      back: [-0.9, 0, -0.8]
      mirror: [0, 0, 1.5]
  wheels:
    type: isolated_wheel_pyramid
    input: roll_off
    mass: 6 kg
    inertia: [0.04, 0.075]
    speeds: [1200 rpm, -1200 rpm, 1200 rpm, -1200 rpm]
    radius: 0.4 m
    bandwidth: 20 Hz
    stiffness: [6e4, 6e4, 9e4, 900, 900, 600]
    damping: [200, 200, 250, 2, 2, 1.2]
    bracket_mass: 2.5 kg
    bracket_inertia: [0.02, 0.02, 0.03]
  fuel:
    type: tank
    mass: 150 kg
    inertia: [6, 6, 6]
    slosh_mass: 30 kg
    slosh_frequency: slosh_frequency
    slosh_damping: 0.01
    slosh_position: [0, 0, -0.1]
  to_left: {type: rotation, axis: [0, 0, 1], angle: 90 deg}
  to_right: {type: rotation, axis: [0, 0, 1], angle: -90 deg}
  to_back: {type: rotation, axis: [0, 0, 1], angle: 180 deg}
  left_wing: {type: wing, angle: 30 deg, frequency_percent: 5}
  right_wing: {type: wing, angle: -30 deg, frequency_percent: 5}
  magnetometer: {type: instrument_boom, length: 3.5 m, tip_mass: 3 kg}
  antenna: {type: instrument_boom, length: 2 m, tip_mass: 8 kg}

  sensors:
    type: attitude_sensors
    tracker_noise: 0.3 arcsec s^0.5
    tracker_bandwidth: 2 Hz
    gyro_noise: 0.0005 deg/h^0.5
    gyro_bandwidth: 15 Hz
  proportional: {type: transfer, input: sensors.tracker, value: [Kp_x, Kp_y, Kp_z]}
  derivative: {type: transfer, input: sensors.gyro, value: [Kv_x, Kv_y, Kv_z]}
  roll_off: {type: transfer, input: -proportional - derivative, value: 6 / (s + 6)}

connections:
  - [hub.wheels, wheels]
  - [hub.tank, fuel]
  - [hub.left, to_left, left_wing]
  - [hub.right, to_right, right_wing]
  - [hub.front, magnetometer]
  - [hub.back, to_back, antenna]
  - [hub.mirror, sensors]

signals:
  hub.torque: disturbance

requirements:
  pointing:
    norm: hinf
    from: disturbance
    to: hub.mirror.attitude
    input_scale: 0.2 mN m
    output_scale: 0.5 arcsec
    limit: 1
  margin: {norm: hinf, from: wheels.input, to: wheels.input, limit: 1.5}
  jitter:  # From the radial force of one wheel's imbalance, at any frequency, to the line of sight.
    norm: hinf
    from: wheels.wheel_1.force[0:2]
    to: hub.mirror.attitude[0:2]
    input_scale: 0.4 * s^2 / (s^2 + 180*s + 126^2)  # N: it grows as the square of the speed, up to 1200 rpm
    output_scale: 0.02 arcsec
    limit: 1
