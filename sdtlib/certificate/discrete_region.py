"""A region for the poles of a discrete system. It is about log(z) / T, the continuous pole with the same samples.

A decay is a disc in z, which is proven exactly. The other two sides are not rational in z, so a smaller region that is
rational is proven in their place: a polygon whose corners lie on the true boundary, wherever a pole needs them. Only a
frequency above 1/T, whose region is not convex, takes a disc.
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

_Side = tuple[complex, complex]

_CLOSEST_CORNERS = 1e-3
"""Corners differ by at least this share of their angle, so that rounding cannot turn the side between them."""
_LARGEST_SIZE = 10.0
"""Of log z. The disc for it is the right half plane to four digits, and a larger one would only lose digits."""


@dataclass(frozen=True, kw_only=True)
class DiscreteRegion(Region):
    """The polygon for the damping has `corners` at these angles of z, and that for the frequency has them at these
    `directions` of log z. Both are in rad.
    """

    period: float
    corners: tuple[float, ...] = ()
    directions: tuple[float, ...] = ()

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
        frequency_sides = self._frequency_sides(ratio)
        for start, end in self._damping_sides(ratio) + frequency_sides:
            # The real part of this matrix's eigenvalues is the distance of z, and of its conjugate, beyond the side.
            normal = (end - start) / abs(end - start) * -1j
            turn = np.kron([[normal.real, normal.imag], [-normal.imag, normal.real]], identity)
            matrices.append(turn @ repeat(change, 2) - (start / normal).real * np.eye(2 * n))
        if self.frequency < math.inf and not frequency_sides:
            # With w = (z - 1) / (z + 1), log z is 2 artanh w, whose series has positive terms: so it is at most
            # 2 artanh |w| in size. The disc |w| < tanh(x / 2) has its centre at z = cosh x, and the radius sinh x.
            size = min(self.frequency * ratio * period, _LARGEST_SIZE)
            matrices.append(_cayley(change - math.expm1(size) * identity, math.sinh(size)))
        return [autonomous(matrix * (1 / period)) for matrix in matrices]

    def _damping_sides(self, ratio: float) -> list[_Side]:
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

    def _frequency_sides(self, ratio: float) -> list[_Side]:
        """Return the same for the curve on which log z has the largest size allowed, or nothing if it is not convex.

        The exponential maps a disc to a convex set exactly if its radius is at most 1.
        """
        size = self.frequency * ratio * self.period
        if size > 1:
            return []
        angles = np.array([0.0, *(self.directions or (math.pi / 2,)), math.pi])
        return list(itertools.pairwise(np.expm1(size * np.exp(1j * angles)).tolist()))

    def holding(self, poles: Array, ratio: float) -> DiscreteRegion:
        """Return the region with one more corner for each of these values of z that a polygon leaves out."""
        region = self
        for pole in sorted(poles[poles.imag > 0].tolist(), key=cmath.phase):
            if _leaves_out(region._damping_sides(ratio), pole):
                region = replace(region, corners=_with_corner(region.corners, cmath.phase(pole)))
            if _leaves_out(region._frequency_sides(ratio), pole):
                region = replace(region, directions=_with_corner(region.directions, cmath.phase(cmath.log(pole))))
        return region


def _leaves_out(sides: list[_Side], pole: complex) -> bool:
    return any(((pole - 1 - start) / (end - start)).imag <= 0 for start, end in sides)


def _with_corner(angles: tuple[float, ...], angle: float) -> tuple[float, ...]:
    is_apart = all(abs(angle - other) > _CLOSEST_CORNERS * angle for other in (*angles, math.pi))
    return tuple(sorted((*angles, angle))) if is_apart else angles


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
