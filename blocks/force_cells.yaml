format: 1
description: >-
  Four rigid three-axis force cells, at +x, -x, +y and -y, that share a load. The `input` is the wrench that they carry,
  such as a `connection_wrench`, at a point above their centre. `forces` holds the twelve readings, with the unit white
  `noise`, and the output is the wrench that software rebuilds from them.

arguments:
  radius: {unit: m, plain: true, description: From the centre to each cell.}
  depth: {default: 0, unit: m, description: "From the cells' plane to the point of the wrench, along z."}
  assumed_depth:
    default: depth
    unit: m
    plain: true
    description: What the software assumes. It is required if the depth is a parameter or a tunable.
  noise_density: {default: 0, unit: N s^0.5, description: Of each reading.}

inputs: {input: 6, noise: 12}

blocks:
  central:
    type: transfer
    input: input
    value:
      - [1, 0, 0, 0, 0, 0]
      - [0, 1, 0, 0, 0, 0]
      - [0, 0, 1, 0, 0, 0]
      - [0, -depth, 0, 1, 0, 0]
      - [depth, 0, 0, 0, 1, 0]
      - [0, 0, 0, 0, 0, 1]
  shares:
    type: transfer
    input: central / 4
    value:
      - [1, 0, 0, 0, 0, 0]
      - [0, 1, 0, 0, 0, 1/radius]
      - [0, 0, 1, 0, -2/radius, 0]
      - [1, 0, 0, 0, 0, 0]
      - [0, 1, 0, 0, 0, -1/radius]
      - [0, 0, 1, 0, 2/radius, 0]
      - [1, 0, 0, 0, 0, -1/radius]
      - [0, 1, 0, 0, 0, 0]
      - [0, 0, 1, 2/radius, 0, 0]
      - [1, 0, 0, 0, 0, 1/radius]
      - [0, 1, 0, 0, 0, 0]
      - [0, 0, 1, -2/radius, 0, 0]
  output:
    type: transfer
    input: forces
    value:
      - [1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 0]
      - [0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0]
      - [0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1]
      - [0, assumed_depth, 0, 0, assumed_depth, 0, 0, assumed_depth, radius, 0, assumed_depth, -radius]
      - [-assumed_depth, 0, -radius, -assumed_depth, 0, radius, -assumed_depth, 0, 0, -assumed_depth, 0, 0]
      - [0, radius, 0, 0, -radius, 0, -radius, 0, 0, radius, 0, 0]

signals:
  forces: shares + noise_density * noise
