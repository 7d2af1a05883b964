# A servicer that holds a client at the end of its arm. Every value is a stand-in: plausible, but of no real spacecraft.
format: 1
name: Servicer with a flexible arm

parameters:
  client_mass: {nominal: 150 kg, percent: 20}
  joint_stiffness: {nominal: 4e4 N m/rad, percent: 25}
  array_frequency: {nominal: 0.9 Hz, percent: 10}

tunables:
  Kp_x: {initial: 25, range: [0, .inf]}
  Kp_y: {initial: 70, range: [0, .inf]}
  Kp_z: {initial: 70, range: [0, .inf]}
  Kv_x: {initial: 300, range: [0, .inf]}
  Kv_y: {initial: 800, range: [0, .inf]}
  Kv_z: {initial: 800, range: [0, .inf]}

subsystems:
  link:
    description: A joint that its servo holds, followed by a flexible tube along x.
    arguments:
      axis: {unit: 1, shape: 3, description: Of the joint.}
      angle: {unit: rad, description: Of the joint at rest.}
      stiffness: {unit: N m/rad, description: Of the servo and the gearbox in series.}
      length: {unit: m, description: Of the tube.}
    ports: {origin: joint, tip: housing}
    blocks:
      joint: {type: revolute_joint, axis: axis, angle: angle, stiffness: stiffness, damping: 400}
      tube:
        type: beam
        length: length
        density: 1600
        area: 15 cm^2
        young_modulus: 150 GPa
        poisson_ratio: 0.3
        second_moments: [3e-6, 3e-6]
        torsion_constant: 6e-6
        damping: 0.02
        elements: 1
      housing: {type: rigid_body, mass: 6 kg, inertia: [0.05, 0.05, 0.05]}
    connections:
      - [joint, tube, housing]

inputs: {disturbance: 3}

blocks:
  bus:
    type: rigid_body
    mass: 900 kg
    inertia: [450, 600, 520]
    ports: {arm: [0.8, 0, 0.4], left: [0, 0.8, 0], right: [0, -0.8, 0], wheels: [-0.4, 0, 0]}
  upper_arm: {type: link, axis: [0, 1, 0], angle: -40 deg, stiffness: joint_stiffness, length: 1.4 m}
  forearm: {type: link, axis: [0, 1, 0], angle: 70 deg, stiffness: joint_stiffness, length: 1.2 m}
  client: {type: rigid_body, mass: client_mass, inertia: [18, 22, 20], center_of_mass: [0.5, 0, 0]}

  to_left: {type: rotation, axis: [0, 0, 1], angle: 90 deg}
  to_right: {type: rotation, axis: [0, 0, 1], angle: -90 deg}
  left_array: &array
    type: driven_array
    mass: 25 kg
    inertia: [4, 19, 23]
    center_of_mass: [1.8, 0, 0]
    modes:
      - {frequency: array_frequency, damping: 0.01, participation: [0, 0, -3.9, 0, 9.6, 0]}
    drive_stiffness: 1200
    drive_damping: 5
  right_array: *array

  wheels: {type: wheel_pyramid, input: roll_off, mass: 7 kg, inertia: [0.06, 0.11], radius: 0.3 m, bandwidth: 30 Hz}
  sensors:
    type: attitude_sensors
    tracker_noise: 3 arcsec s^0.5
    tracker_bandwidth: 1 Hz
    gyro_noise: 0.005 deg/h^0.5
  proportional: {type: transfer, input: sensors.tracker, value: [Kp_x, Kp_y, Kp_z]}
  derivative: {type: transfer, input: sensors.gyro, value: [Kv_x, Kv_y, Kv_z]}
  roll_off: {type: transfer, input: -proportional - derivative, value: 40 / (s + 40)}

connections:
  - [bus.arm, upper_arm, forearm, client]
  - [bus.left, to_left, left_array]
  - [bus.right, to_right, right_array]
  - [bus.wheels, wheels]
  - [bus, sensors]

signals:
  bus.torque: disturbance

requirements:
  client_pointing:
    norm: hinf
    from: disturbance
    to: client.attitude
    input_scale: 0.02 N m
    output_scale: 0.06 deg
    limit: 1
  margin: {norm: hinf, from: wheels.input, to: wheels.input, limit: 1.5}
  shoulder:  # The deflection of the first joint when the client is pushed, at any frequency.
    norm: hinf
    from: client.force
    to: upper_arm.joint.angle
    input_scale: 5 N
    output_scale: 0.1 deg
    limit: 1
