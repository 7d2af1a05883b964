"""What the rounding of a closed loop's matrices does to its response."""

from __future__ import annotations

import numpy as np

from ...lft.core import Lft
from ...numerics.grids import span
from ...numerics.linear import Array, balance, rescale
from .plant import GeneralizedPlant

_POINTS = 40
_SAFETY = 1.2
"""The rise is estimated on a grid, so it is enlarged for what lies between the points."""


def _extended_loop(plant: GeneralizedPlant, controller: Lft) -> Array:
    """Return [[A, B], [C, D]] of the loop, in the platform's longest floating point."""
    a, b1, b2, c1, d11, d12, c2, d21, d22 = (part.astype(np.longdouble) for part in plant.blocks)
    own, reads, acts, direct = (part.astype(np.longdouble) for part in controller.parts)
    states, others, disturbances = np.split(np.eye(len(a) + len(own) + b1.shape[1]), [len(a), len(a) + len(own)])
    free = c2 @ states + d21 @ disturbances
    returns, wanted = np.eye(len(direct)) - direct @ d22, acts @ others + direct @ free
    inverse, controls = np.linalg.inv(returns.astype(float)), 0 * wanted
    for _ in range(3):
        controls = controls + inverse @ (wanted - returns @ controls)
    return np.vstack(
        [
            a @ states + b1 @ disturbances + b2 @ controls,
            own @ others + reads @ (free + d22 @ controls),
            c1 @ states + d11 @ disturbances + d12 @ controls,
        ]
    )


def rounding_error(plant: GeneralizedPlant, controller: Lft) -> float:
    """Estimate, to first order, the most by which the true loop's gain exceeds that of `plant.loop`.

    It is negligible unless the plant is barely stabilisable, where it can reach the third digit of the loop's gain.
    """
    loop = plant.loop(controller)
    n, scale = loop.order, balance(np.abs(loop.matrix), loop.order)
    error = rescale((_extended_loop(plant, controller) - loop.matrix).astype(float), scale)
    a, b, c, d = Lft(rescale(loop.matrix, scale), loop.channels).parts
    poles, largest = np.linalg.eigvals(a), 0.0
    slowest, fastest = span(poles)
    resonant = poles[poles.imag > -poles.real]
    sharpest = resonant[np.argsort(-resonant.real / resonant.imag)[:_POINTS]].imag
    for frequency in np.r_[0, np.geomspace(slowest, fastest, _POINTS), sharpest]:
        shifted = 1j * frequency * np.eye(n) - a
        left = np.hstack([np.linalg.solve(shifted.T, c.T).T, np.eye(len(c))])
        right = np.vstack([np.linalg.solve(shifted, b), np.eye(b.shape[1])])
        response = c @ right[:n] + d
        rise = np.linalg.norm(response + left @ error @ right, 2) - np.linalg.norm(response, 2)
        largest = max(largest, float(rise))
    return _SAFETY * largest
