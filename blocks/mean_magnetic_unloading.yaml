format: 1
description: >-
  The law of `magnetic_unloading`, averaged over a circular orbit in a dipole field, for a spacecraft that points to
  the Earth with the axes of `orbit`. Its `input` is the momentum h to unload, and it gives the `torque` on the
  spacecraft. The law divides by the field's mean square, so each axis decays at `gain` times the share of that square
  that lies across it. The mean holds for a gain well below the orbit's rate. In the plane of the magnetic equator,
  nothing unloads y.

arguments:
  gain: {unit: rad/s, description: The rate at which momentum across a field of mean strength decays.}
  inclination: {unit: rad, description: Of the orbit to the magnetic equator.}

inputs: {input: 3}

# In the orbit's axes the field is in proportion to [sin(i) cos(u), -cos(i), 2 sin(i) sin(u)], with u the angle along
# the orbit. The means of the squares are [sin(i)^2 / 2, cos(i)^2, 2 sin(i)^2], and those of the products are zero.
blocks:
  torque:
    type: transfer
    input: input
    value:
      - -gain * (2 + 2*sin(inclination)^2) / (2 + 3*sin(inclination)^2)
      - -gain * 5*sin(inclination)^2 / (2 + 3*sin(inclination)^2)
      - -gain * (2 - sin(inclination)^2) / (2 + 3*sin(inclination)^2)
