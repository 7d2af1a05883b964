"""Mass properties and modes of a structure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks.spatial import skew
from ..numerics.linear import EPSILON, Array


@dataclass(frozen=True)
class MassProperties:
    """The mass in kg, its centre in m, and the inertia about that centre in kg m², in the root body's frame."""

    mass: float
    center_of_mass: Array
    inertia: Array

    @classmethod
    def of(cls, matrix: Array) -> MassProperties:
        """Read them from the 6x6 mass matrix at the origin.

        Parameters
        ----------
        matrix
            In kg, kg m and kg m².
        """
        mass = float(matrix[0, 0])
        center = np.array([matrix[5, 1], matrix[3, 2], matrix[4, 0]]) / (mass or 1.0)
        return cls(mass, center, matrix[3:, 3:] + mass * skew(center) @ skew(center))

    def inertia_about(self, point: Sequence[float]) -> Array:
        """Return the inertia about another point of the root body's frame.

        Parameters
        ----------
        point
            In metres.
        """
        arm = skew(self.center_of_mass - np.asarray(point, dtype=float))
        return self.inertia - self.mass * arm @ arm


@dataclass(frozen=True)
class FreeMode:
    """A mode of the structure with no control loop: its frequency in rad/s, and its damping ratio."""

    frequency: float
    damping: float


def free_modes(dynamics: Array) -> list[FreeMode]:
    """List the modes of a state matrix, lowest first: one for each pair of poles, and one for each real pole."""
    poles = np.linalg.eigvals(dynamics)
    fastest = np.abs(poles).max(initial=0)
    poles = poles[(poles.imag >= 0) & (np.abs(poles) > 1e-12 * fastest)]
    # Rounding must not make an undamped mode look unstable.
    poles = np.where(np.abs(poles.real) > 64 * EPSILON * fastest, poles, poles - poles.real)
    return [FreeMode(float(abs(pole)), float(-pole.real / abs(pole)) + 0.0) for pole in sorted(poles, key=abs)]
