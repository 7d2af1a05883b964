"""A straight, uniform beam."""

from __future__ import annotations

import functools
from typing import Annotated, ClassVar

import numpy as np
import scipy.linalg
from pydantic import Field

from ..lft.core import block, constant, diagonal
from ..lft.realization import realize
from ..numerics.linear import Array
from .base import ORIGIN, TIP, Mechanics
from .continuum import Continuum, Length, assemble, corner_ratios, element_integral, relative
from .modal import Modes, join
from .spatial import transport
from .values import Physical, Scalar, Vector, nominal

MOST_ELEMENTS = 500

_TWIST = np.eye(6)
_MOTIONS = (_TWIST[[0]], _TWIST[[3]], np.array([_TWIST[2], -_TWIST[4]]), _TWIST[[1, 5]])
"""The displacement, and the slope, that a twist gives in traction, torsion, bending about y and bending about z."""
_KIND_OF_AXIS = (0, 3, 2, 1, 2, 3)


@functools.lru_cache(maxsize=8)
def _unit_modes(order: int, elements: int) -> tuple[Array, Array, Array, Array]:
    """Solve a rod (`order` 1) or a bending beam (2) of unit length, mass and rigidity, clamped at its root.

    Return its rigid mass, and the frequency, participation and motion of the tip in each mode.
    """
    size = 1 / elements
    if order == 1:
        # Halfway between the consistent and the lumped mass, whose errors of second order cancel.
        mass, stiffness = np.array([[5, 1], [1, 5]]) * size / 12, np.array([[1 / size]])
    else:
        mass, stiffness = element_integral(size, 0, 0), element_integral(size, 2, 2)[2:, 2:]
    mass = assemble(mass, elements)
    # With the deformation of each element as the coordinates, the stiffness is block diagonal. Singular values then
    # give the frequencies without the loss of digits, as elements^4, of the assembled stiffness matrix.
    arms = np.subtract.outer(*[np.arange(elements + 1)] * 2) * size
    carried = np.kron(arms >= 0, np.eye(order)) + np.kron(np.maximum(arms, 0), np.eye(order, k=1))
    rigid = carried[:, :order]
    deformed = carried[:, order:] @ np.kron(np.eye(elements), np.linalg.inv(scipy.linalg.cholesky(stiffness)))
    root = scipy.linalg.cholesky(mass)
    left, periods, right = np.linalg.svd(root @ deformed, full_matrices=False)
    return rigid.T @ mass @ rigid, 1 / periods, left.T @ root @ rigid, right @ deformed[-order:].T / periods[:, None]


class Beam(Continuum):
    """An Euler-Bernoulli beam along x, from `origin` to `tip`, in traction, torsion and bending in two planes.

    The sections have the polar inertia of Iy + Iz, and no rotary inertia in bending. Each element adds six modes.

    Repetitions: with n modes and static shapes, n for the modulus and for the damping, and n + 6 for the density. The
    area, a second moment, the torsion constant and Poisson's ratio take 1 for each mode whose stiffness they set and 1
    for each mode or rigid motion whose mass they set. The length takes at most 4 for a bending mode, 2 for another,
    and 18 more.
    """

    type_name: ClassVar[str] = "beam"
    two_port: ClassVar[bool] = True

    length: Length = Field(description="From the origin to the tip, along x.")
    area: Annotated[Scalar, Physical("m^2", sign="positive")] = Field(description="The area of the section.")
    second_moments: Annotated[Vector, Physical("m^4", ((2,),), sign="positive")] = Field(
        description="[Iy, Iz]. Iy is about y, so it resists deflection along z."
    )
    torsion_constant: Annotated[Scalar, Physical("m^4", sign="positive")] = Field(
        description="The torsional rigidity divided by the shear modulus."
    )
    elements: int = Field(10, strict=True, ge=1, le=MOST_ELEMENTS, description="The number of finite elements.")

    def _masses(self) -> list[Scalar]:
        """The inertia of the whole beam in each kind of deformation."""
        sections = (self.area, self.second_moments[0] + self.second_moments[1], self.area, self.area)
        return [self.density * section * self.length for section in sections]

    def _stiffnesses(self) -> list[Scalar]:
        shear_modulus = self.young_modulus / (2 * (1 + self.poisson_ratio))
        return [
            self.young_modulus * self.area / self.length,
            shear_modulus * self.torsion_constant / self.length,
            *(self.young_modulus * moment / self.length**3 for moment in self.second_moments),
        ]

    def squared_frequencies(self) -> list[Scalar]:
        """List what the squares of the frequencies are proportional to, for each kind of deformation."""
        return [stiffness / mass for stiffness, mass in zip(self._stiffnesses(), self._masses(), strict=True)]

    def damping_excess(self) -> float:
        squares = [ratios[0] for square in self.squared_frequencies() for ratios in corner_ratios([square])]
        return max(((square**0.5 + square**-0.5) / 2 - 1 for square in squares), default=0.0)

    def _nominal_modes(self) -> tuple[Array, list[Modes]]:
        """Return the rigid mass, and the modes that are kept in each kind of deformation."""
        rigid_mass, kinds = np.zeros((6, 6)), []
        for motion, mass, square in zip(
            _MOTIONS, nominal(self._masses()), nominal(self.squared_frequencies()), strict=True
        ):
            rigid, frequencies, participation, tip = _unit_modes(len(motion), self.elements)
            scale = np.sqrt(mass) * nominal(self.length) ** np.arange(len(motion))[:, None]
            rigid_mass += (motion * scale).T @ rigid @ (motion * scale)
            shapes = {TIP: tip @ (motion / scale)}
            kinds.append(Modes(frequencies * np.sqrt(square), participation @ (motion * scale), shapes))
        kept = self.kept(join(kinds), rigid_mass)
        starts = np.cumsum([0, *map(len, kinds)])
        return rigid_mass, [
            kind.truncated(kept[(start <= kept) & (kept < start + len(kind))] - start)
            for kind, start in zip(kinds, starts, strict=False)
        ]

    def mechanics(self) -> Mechanics:
        rigid_mass, kinds = self._nominal_modes()
        modes = join(kinds)
        kind_of_mode = np.repeat(range(4), list(map(len, kinds)))
        masses, stiffnesses = (list(map(relative, values)) for values in (self._masses(), self._stiffnesses()))
        stretch, identity = relative(self.length), np.eye(len(modes))

        # The shapes do not change with the parameters: each kind only scales, and slopes go as 1 / length.
        arms = diagonal([np.eye(4), stretch, stretch, identity])
        nominal_mass = np.block([[rigid_mass, modes.participation.T], [modes.participation, identity]])
        mass = arms @ diagonal([masses[kind] for kind in (*_KIND_OF_AXIS, *kind_of_mode)]) @ nominal_mass @ arms
        slopes = diagonal([np.eye(4), stretch.inverse(), stretch.inverse()])
        tip = block([[transport((self.length, 0.0, 0.0)), slopes @ realize(modes.shapes[TIP].T)]])
        restoring = self.restoring(
            modes.frequencies,
            diagonal([masses[kind] for kind in kind_of_mode]),
            [(diagonal([stiffnesses[kind] for kind in kind_of_mode]), np.diag(modes.frequencies**2))],
        )
        return Mechanics({ORIGIN: constant(np.eye(6, 6 + len(modes))), TIP: tip}, mass, restoring)
