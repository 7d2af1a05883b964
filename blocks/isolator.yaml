format: 1
description: >-
  A six-axis mount that carries a rigid bracket. A chain passes through it, from the structure at `origin` to the
  bracket at `tip`. The bracket gives a wheel's housing the inertia that it needs. Output: `deflection`.

arguments:
  stiffness:
    unit: [N/m, N/m, N/m, N m/rad, N m/rad, N m/rad]
    shape: 6
    description: Along x, y and z, then about them.
  damping:
    unit: [N s/m, N s/m, N s/m, N m s/rad, N m s/rad, N m s/rad]
    shape: 6
    description: Viscous, along x, y and z, then about them.
  bracket_mass: {unit: kg, description: The mass on the springs that is not the payload's.}
  bracket_inertia: {unit: kg m^2, shape: any, description: "About its centre of mass, which is at the tip."}
  height: {default: 0, unit: m, description: "From the springs to the tip, along z."}

ports: {origin: springs, tip: bracket.top}

blocks:
  springs: {type: spring_damper, stiffness: stiffness, damping: damping}
  bracket:
    type: rigid_body
    mass: bracket_mass
    inertia: bracket_inertia
    center_of_mass: [0, 0, height]
    ports: {top: [0, 0, height]}

connections:
  - [springs, bracket]

signals:
  deflection: springs.deflection
