"""The torques on a structure whose attitude is measured from the local frame of a circular orbit.

With n the orbit's angular velocity and c the unit vector to nadir, a small attitude θ gives the inertial rate
``n + θ' + n x θ`` and the nadir ``c + c x θ`` in the body's axes. Euler's equation about the centre of mass, with the
torque ``3 |n|² c x J c``, is expanded to first order in those.
"""

from __future__ import annotations

import numpy as np

from ..blocks.orbit import Orbit
from ..blocks.spatial import skew
from ..lft.core import Lft, block, repeat, stack
from ..lft.realization import realize
from ..lft.reduction import reduce
from ..numerics.linear import Array

_NORMAL, _NADIR = np.array([0.0, -1.0, 0.0]), np.array([0.0, 0.0, 1.0])


def _cross(inertia: Lft, direction: Array) -> Lft:
    """Return the matrix of the cross product with ``inertia @ direction``."""
    return np.hstack([skew(axis) for axis in np.eye(3)]) @ block(
        [[repeat(inertia[axis, :] @ direction[:, None], 3)] for axis in range(3)]
    )


def orbital_restoring(orbit: Orbit, port: Lft, mass: Lft, damping: Lft, driven: Lft | None) -> Lft:
    """Map the coordinates, then their rates, to the orbital forces that oppose them.

    The first six coordinates are the root's, and `port` maps them all to the displacement of the orbit block.
    If some equations are written for a unit mass, `driven` is the mass matrix with those rows.
    """
    count = mass.shape[0]
    rate = repeat(realize(orbit.rate), 3)
    to_root = np.eye(count, 6) @ port[:, :6].inverse()
    rigid = reduce(to_root.T @ mass @ to_root)
    about_center = reduce(to_root @ stack([rigid.exchanged(3)[:3, 3:], np.eye(3)]))
    inertia = reduce(rigid.exchanged(3)[3:, 3:])
    # The root's translation neither turns the port nor has momentum about the centre of mass.
    turning = np.diag(np.arange(count) >= 3).astype(float)
    attitude, momentum = reduce(port[3:, :] @ turning), reduce(turning @ mass @ about_center)

    normal, nadir, spin = skew(_NORMAL), skew(_NADIR), _cross(inertia, _NORMAL)
    stiffness = (normal @ inertia - spin) @ normal
    if orbit.gravity_gradient:
        stiffness = stiffness - 3.0 * (nadir @ inertia - _cross(inertia, _NADIR)) @ nadir
    on_attitude = damping @ about_center @ normal + attitude.T @ reduce(stiffness) @ rate
    pushed = momentum if driven is None else reduce(turning @ driven @ about_center)
    on_rates = (pushed @ normal - attitude.T @ spin) @ rate @ attitude + attitude.T @ rate @ normal @ momentum.T
    return reduce(block([[on_attitude @ rate @ attitude, on_rates]]))
