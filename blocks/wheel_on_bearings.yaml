format: 1
description: >-
  A reaction wheel, `rotor`, that spins about z on elastic `bearings` at the `origin`. Its `input` is a wrench at the
  rotor's centre, such as a `wheel_disturbance`. The motor's input is `rotor.motor_torque`.

arguments:
  mass: {unit: kg, description: Of the rotor.}
  inertia: {unit: kg m^2, shape: 2, description: "Of the rotor: radial, then axial."}
  speed: {default: 0, unit: rad/s, description: The steady spin about +z.}
  stiffness:
    unit: [N/m, N/m, N/m, N m/rad, N m/rad]
    shape: 5
    description: "Of the bearings: along x, y and z, then about x and y."
  damping:
    unit: [N s/m, N s/m, N s/m, N m s/rad, N m s/rad]
    shape: 5
    description: Viscous, in the same order.
  overhang: {default: 0, unit: m, description: "From the bearings to the rotor's centre of mass, along z."}

ports: {origin: bearings}
inputs: {input: 6}

blocks:
  # The spring about z holds a massless housing: it adds no state, and passes a torque on whatever its stiffness.
  bearings:
    type: spring_damper
    stiffness: ["stiffness[0]", "stiffness[1]", "stiffness[2]", "stiffness[3]", "stiffness[4]", 1e9]
    damping: ["damping[0]", "damping[1]", "damping[2]", "damping[3]", "damping[4]", 0]
  shaft: {type: rigid_body, mass: 0, inertia: [0, 0, 0], ports: {end: [0, 0, overhang]}}
  rotor: {type: reaction_wheel, mass: mass, inertia: inertia, speed: speed}

connections:
  - [bearings, shaft]
  - [shaft.end, rotor]

signals:
  rotor.wrench: input
