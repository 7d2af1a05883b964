format: 1
description: >-
  Unloads the wheels' momentum with magnetic torquers, by the cross-product law m = gain (h x B) / |B|^2. Its `input`
  is the momentum h to unload, in the body's axes. It gives the `dipole` m, and the `torque` m x B on the spacecraft,
  which is -gain times the part of h across the field B. The field is frozen, so momentum along it stays, with a pole
  at zero. For the motion over many orbits, use `mean_magnetic_unloading`.

arguments:
  gain: {unit: rad/s, description: The rate at which momentum across the field decays.}
  field: {unit: T, shape: 3, description: "The Earth's field, in the body's axes."}
  bandwidth: {default: 10 Hz, unit: rad/s, description: "Of each torquer, as a first-order lag."}

inputs: {input: 3}

blocks:
  across:
    type: transfer
    input: input
    value: &cross_field
      - [0, "field[2]", "-field[1]"]
      - ["-field[2]", 0, "field[0]"]
      - ["field[1]", "-field[0]", 0]
  command: {type: transfer, input: across, value: "gain / (field[0]^2 + field[1]^2 + field[2]^2)"}
  dipole: {type: transfer, input: command, value: bandwidth / (s + bandwidth)}
  torque: {type: transfer, input: dipole, value: *cross_field}
