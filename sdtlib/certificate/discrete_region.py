"""A region for the poles of a discrete system. It is about log(z) / T, the continuous pole with the same samples.

A decay is a disc in z, which is proven exactly. The other two sides are not rational in z, so a smaller region that is
rational is proven in their place: a polygon inside the spiral of constant damping, and a disc for the frequency.
"""

from __future__ import annotations

import cmath
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..lft.core import Lft, repeat
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from ..numerics.bilinear import EquivalentPoles
from ..numerics.frozen import Frozen
from ..numerics.linear import Array
from .pole_region import Region, autonomous

_CLOSEST_CORNERS = 1e-3
"""Corners differ by at least this share of their angle, so that rounding cannot turn the side between them."""
_LARGEST_SIZE = 10.0
"""Of log z. The disc for it is the right half plane to four digits, and a larger one would only lose digits."""


@dataclass(frozen=True, kw_only=True)
class DiscreteRegion(Region):
    """`corners` are angles of z, in rad, at which the polygon touches the spiral."""

    period: float
    corners: tuple[float, ...] = ()

    def ratios(self, system: Frozen) -> list[tuple[str, float, float, Array]]:
        """Return the ratios of a case that is given by its bilinear image."""
        return super().ratios(EquivalentPoles.of_image(system, self.period))

    def images(self, system: UncertainSystem, ratio: float) -> list[UncertainSystem]:
        """Return continuous systems whose stability shows that every pole is stable with less than this `ratio`."""
        n, period = system.nstates, self.period
        identity = np.eye(n)
        change = system.discrete_realization.opened(STATE)[:n, :n] - identity
        matrices = []
        if self.decay or not self.damping:
            shrinkage = math.expm1(-self.decay / ratio * period)
            matrices.append(_cayley(change - shrinkage * identity, 1 + shrinkage))
        for start, end in self._sides(ratio):
            # The real part of this matrix's eigenvalues is the distance of z, and of its conjugate, beyond the side.
            normal = (end - start) / abs(end - start) * -1j
            turn = np.kron([[normal.real, normal.imag], [-normal.imag, normal.real]], identity)
            matrices.append(turn @ repeat(change, 2) - (start / normal).real * np.eye(2 * n))
        if self.frequency < math.inf:
            # With w = (z - 1) / (z + 1), log z is 2 artanh w, whose series has positive terms: so it is at most
            # 2 artanh |w| in size. The disc |w| < tanh(x / 2) has its centre at z = cosh x, and the radius sinh x.
            size = min(self.frequency * ratio * period, _LARGEST_SIZE)
            matrices.append(_cayley(change - math.expm1(size) * identity, math.sinh(size)))
        return [autonomous(matrix * (1 / period)) for matrix in matrices]

    def _sides(self, ratio: float) -> list[tuple[complex, complex]]:
        """Return two points, as z - 1, on each side of the polygon's upper half, anticlockwise.

        The spiral from z = 1 to the negative real axis bounds, with that axis, a convex set. So that set holds any
        polygon with corners on the spiral. The last side drops straight to the spiral's end, since one that leaned
        further out would have a mirror image that cuts into the upper half.
        """
        if not self.damping:
            return []
        slope = math.tan(math.asin(self.damping / ratio))
        last = _last_corner(slope)
        # Without a corner at its top, the polygon of a steep spiral would be a sliver.
        inner = self.corners or (math.atan(1 / slope),)
        angles = [0.0, *(angle for angle in inner if angle < last * (1 - _CLOSEST_CORNERS)), last]
        points = np.expm1((1j - slope) * np.array(angles)).tolist()
        return list(itertools.pairwise([*points, points[-1] - 1j]))

    def holding(self, poles: Array, ratio: float) -> DiscreteRegion:
        """Return the region with one more corner for each of these values of z that its polygon leaves out."""
        region = self
        for pole in sorted(poles[poles.imag > 0].tolist(), key=cmath.phase):
            angle = cmath.phase(pole)
            is_left_out = any(((pole - 1 - start) / (end - start)).imag <= 0 for start, end in region._sides(ratio))
            if is_left_out and all(abs(angle - corner) > _CLOSEST_CORNERS * angle for corner in region.corners):
                region = replace(region, corners=tuple(sorted((*region.corners, angle))))
        return region


def _last_corner(slope: float) -> float:
    """Return an angle at which ``exp((j - slope) angle)`` first comes to lie above ``-exp(-slope π)``."""
    low, high = math.pi / 2, math.pi - math.atan(slope)
    for _ in range(30):  # Bisection. A smaller angle gives a valid polygon too, so it need not be precise.
        middle = (low + high) / 2
        is_left = slope * (math.pi - middle) + math.log(-math.cos(middle)) > 0
        low, high = (low, middle) if is_left else (middle, high)
    return low


def _cayley(beyond: Lft, radius: float) -> Lft:
    """Return a matrix that is stable exactly if the poles lie in a disc. `beyond` is A less the disc's right end."""
    identity = np.eye(beyond.shape[0])
    return identity - (beyond * (0.5 / radius) + identity).inverse()
