format: 1
description: >-
  A flexible solar array, `panel`, on its `drive`. The harmonics enter as `drive.transmission_error` or
  `drive.disturbance_torque`.

arguments:
  mass: {unit: kg, description: Of the array.}
  inertia: {unit: kg m^2, shape: any, description: About its centre of mass.}
  center_of_mass: {unit: m, shape: 3, description: "From the drive, in the array's frame."}
  modes: {kind: modes, description: "Its clamped modes, as for a `flexible_appendage`."}
  angle: {default: 0, unit: rad, description: Of the drive at rest.}
  axis: {default: [1, 0, 0], unit: 1, shape: 3, description: Of the drive.}
  drive_stiffness: {unit: N m/rad, description: Of the gearbox and the motor's hold.}
  drive_damping: {unit: N m s/rad, description: "Viscous, in the drive."}
  gear_ratio: {default: 1, unit: 1, description: Turns of the motor for one turn of the array.}

ports: {origin: drive}

blocks:
  drive:
    type: solar_array_drive
    axis: axis
    angle: angle
    stiffness: drive_stiffness
    damping: drive_damping
    gear_ratio: gear_ratio
  panel: {type: flexible_appendage, mass: mass, inertia: inertia, center_of_mass: center_of_mass, modes: modes}

connections:
  - [drive, panel]
