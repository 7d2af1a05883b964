format: 1
description: >-
  A tank centred on its `origin`, with one slosh mode across the direction of settling. What does not slosh is a rigid
  body, `shell`. Output: `slosh.displacement`.

arguments:
  mass: {unit: kg, description: "Of the tank and all its liquid, with the part that sloshes."}
  inertia: {unit: kg m^2, shape: any, description: "Of what does not slosh, about the origin."}
  slosh_mass: {unit: kg, description: The part that sloshes.}
  slosh_frequency: {unit: rad/s, description: With the tank held still.}
  slosh_damping: {default: 0.005, unit: 1, description: "The damping ratio, with the tank held still."}
  slosh_position: {default: [0, 0, 0], unit: m, shape: 3, description: Where the sloshing mass rests.}
  axis: {default: [0, 0, 1], unit: 1, shape: 3, plain: true, description: The direction of settling.}

ports: {origin: shell}

blocks:
  shell: {type: rigid_body, mass: mass - slosh_mass, inertia: inertia}
  slosh:
    type: slosh
    mass: slosh_mass
    frequency: slosh_frequency
    damping: slosh_damping
    position: slosh_position
    axis: axis

connections:
  - [shell, slosh]
