format: 1
description: >-
  Six proof-mass actuators on three cubes, at 0, 120 and 240 deg from x about z. On each cube the first pushes along the
  tangent, the way the angle grows, and the second along z; both act through the cube's centre. The `input` is the six
  commands, and the output their wrench, at a point on the z axis: drive a port's `wrench` with it. This is a signal
  part, which neglects the effect of the base's motion on the proof masses: count their mass in the body that carries
  them, or use `proof_mass_actuator` blocks. Each list has one value for each actuator.

arguments:
  mass: {unit: kg, description: Of each proof mass.}
  stiffness: {unit: N/m, shape: 6, description: Of the suspensions.}
  damping: {unit: N s/m, shape: 6, description: Of the suspensions.}
  gain: {shape: 6, description: "The force in N for a unit command, well above the resonance."}
  delay: {default: [0, 0, 0, 0, 0, 0], unit: s, shape: 6, description: Of the commands.}
  delay_order: {default: 1, kind: integer, description: Of the Padé approximations.}
  radial_tilt:
    default: [0, 0, 0, 0, 0, 0]
    unit: rad
    shape: 6
    description: "Of the forces, outwards, to first order."
  side_tilt:
    default: [0, 0, 0, 0, 0, 0]
    unit: rad
    shape: 6
    description: "Of each force, towards that of the other actuator on its cube, to first order."
  radius: {unit: m, description: From the z axis to the centre of each cube.}
  height: {default: 0, unit: m, description: "From the point of the wrench to the cubes' centres, along z."}

subsystems:
  actuator:
    arguments: {mass: {}, stiffness: {}, damping: {}, gain: {}, delay: {}, order: {kind: integer}}
    inputs: {input: 1}
    blocks:
      late: {type: delay, input: input, time: delay, order: order}
      output:
        type: state_space
        input: late
        A: [[0, 1], [-stiffness / mass, -damping / mass]]
        B: [[0], [gain / mass]]
        C: [[-stiffness, -damping]]
        D: [[gain]]
  cube:
    arguments: {angle: {}, radius: {}, height: {}, radial: {shape: 2}, side: {shape: 2}}
    inputs: {input: 2}
    blocks:
      force: {type: transfer, input: input, value: [["radial[0]", "radial[1]"], [1, "side[1]"], ["side[0]", 1]]}
      torque: {type: transfer, input: force, value: [[0, -height, 0], [height, 0, -radius], [0, radius, 0]]}
      output:
        type: transfer
        input: [force, torque]
        value:
          - [cos(angle), -sin(angle), 0, 0, 0, 0]
          - [sin(angle), cos(angle), 0, 0, 0, 0]
          - [0, 0, 1, 0, 0, 0]
          - [0, 0, 0, cos(angle), -sin(angle), 0]
          - [0, 0, 0, sin(angle), cos(angle), 0]
          - [0, 0, 0, 0, 0, 1]

inputs: {input: 6}

blocks:
  actuator_1:
    {type: actuator, input: "input[0]", mass: mass, stiffness: "stiffness[0]", damping: "damping[0]",
     gain: "gain[0]", delay: "delay[0]", order: delay_order}
  actuator_2:
    {type: actuator, input: "input[1]", mass: mass, stiffness: "stiffness[1]", damping: "damping[1]",
     gain: "gain[1]", delay: "delay[1]", order: delay_order}
  actuator_3:
    {type: actuator, input: "input[2]", mass: mass, stiffness: "stiffness[2]", damping: "damping[2]",
     gain: "gain[2]", delay: "delay[2]", order: delay_order}
  actuator_4:
    {type: actuator, input: "input[3]", mass: mass, stiffness: "stiffness[3]", damping: "damping[3]",
     gain: "gain[3]", delay: "delay[3]", order: delay_order}
  actuator_5:
    {type: actuator, input: "input[4]", mass: mass, stiffness: "stiffness[4]", damping: "damping[4]",
     gain: "gain[4]", delay: "delay[4]", order: delay_order}
  actuator_6:
    {type: actuator, input: "input[5]", mass: mass, stiffness: "stiffness[5]", damping: "damping[5]",
     gain: "gain[5]", delay: "delay[5]", order: delay_order}
  cube_1:
    {type: cube, input: [actuator_1, actuator_2], angle: 0 deg, radius: radius, height: height,
     radial: ["radial_tilt[0]", "radial_tilt[1]"], side: ["side_tilt[0]", "side_tilt[1]"]}
  cube_2:
    {type: cube, input: [actuator_3, actuator_4], angle: 120 deg, radius: radius, height: height,
     radial: ["radial_tilt[2]", "radial_tilt[3]"], side: ["side_tilt[2]", "side_tilt[3]"]}
  cube_3:
    {type: cube, input: [actuator_5, actuator_6], angle: 240 deg, radius: radius, height: height,
     radial: ["radial_tilt[4]", "radial_tilt[5]"], side: ["side_tilt[4]", "side_tilt[5]"]}

signals:
  output: cube_1 + cube_2 + cube_3
