format: 1
description: >-
  Four reaction wheels, `wheel_1` to `wheel_4`, whose axes lean from z towards +x, +y, -x and -y. Its `input` is the
  torque wanted on the spacecraft, in the frame of its `origin`, and `motors` holds the four motor torques.

arguments:
  mass: {unit: kg, description: Of each wheel.}
  inertia: {unit: kg m^2, shape: 2, description: "Of each rotor: radial, then axial."}
  speeds: {default: [0, 0, 0, 0], unit: rad/s, shape: 4, description: The steady spin of each wheel.}
  friction: {default: 0, unit: N m s/rad, description: "Viscous, in each bearing."}
  elevation: {default: 35.26 deg, unit: rad, description: Of the spin axes above the xy plane.}
  assumed_elevation:
    default: elevation
    unit: rad
    plain: true
    description: What the allocation assumes. It is required if the elevation is a parameter or a tunable.
  radius: {default: 0, unit: m, description: From the z axis to each wheel.}
  weights: {default: [1, 1, 1, 1], unit: 1, shape: 4, description: Of the allocation. A wheel with 0 is not used.}
  bandwidth: {default: 100 Hz, unit: rad/s, description: "Of each motor's torque, as a first-order lag."}
  max_torque:
    default: null
    unit: N m
    description: "Of each motor, in a simulation. The allocation keeps within it, and keeps the torque's direction."
  max_speed: {default: null, unit: rad/s, description: "Of each wheel, in a simulation."}
  dry_friction: {default: null, unit: N m, description: "In each bearing, in a simulation."}

ports: {origin: base}
inputs: {input: 3}

blocks:
  base:
    type: rigid_body
    mass: 0
    inertia: [0, 0, 0]
    ports: {P1: [radius, 0, 0], P2: [0, radius, 0], P3: [-radius, 0, 0], P4: [0, -radius, 0]}
  tilt_1: {type: rotation, axis: [0, 1, 0], angle: pi/2 - elevation}
  tilt_2: {type: rotation, axis: [-1, 0, 0], angle: pi/2 - elevation}
  tilt_3: {type: rotation, axis: [0, -1, 0], angle: pi/2 - elevation}
  tilt_4: {type: rotation, axis: [1, 0, 0], angle: pi/2 - elevation}
  wheel_1: &wheel
    type: reaction_wheel
    mass: mass
    inertia: inertia
    speed: "speeds[0]"
    friction: friction
    max_torque: max_torque
    max_speed: max_speed
    dry_friction: dry_friction
  wheel_2: {<<: *wheel, speed: "speeds[1]"}
  wheel_3: {<<: *wheel, speed: "speeds[2]"}
  wheel_4: {<<: *wheel, speed: "speeds[3]"}
  allocation:
    type: torque_allocation
    input: input
    weights: weights
    limit: max_torque
    axes:
      - [cos(assumed_elevation), 0, sin(assumed_elevation)]
      - [0, cos(assumed_elevation), sin(assumed_elevation)]
      - [-cos(assumed_elevation), 0, sin(assumed_elevation)]
      - [0, -cos(assumed_elevation), sin(assumed_elevation)]
  motors: {type: transfer, input: allocation, value: bandwidth / (s + bandwidth)}

connections:
  - [base.P1, tilt_1, wheel_1]
  - [base.P2, tilt_2, wheel_2]
  - [base.P3, tilt_3, wheel_3]
  - [base.P4, tilt_4, wheel_4]

signals:
  wheel_1.motor_torque: motors[0]
  wheel_2.motor_torque: motors[1]
  wheel_3.motor_torque: motors[2]
  wheel_4.motor_torque: motors[3]
