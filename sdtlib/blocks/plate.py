"""A thin rectangular plate."""

from __future__ import annotations

import functools
from typing import Annotated, ClassVar

import numpy as np
import pydantic
import scipy.linalg
from pydantic import Field

from ..common.errors import InvalidValueError
from ..lft.core import block, constant, diagonal, repeat
from ..lft.realization import realize
from ..numerics.linear import Array
from .base import ORIGIN, Mechanics
from .continuum import Continuum, Length, assemble, corner_ratios, element_integral, hermite, relative
from .modal import Modes, clamped_modes
from .modal_block import check_port_names
from .selection import Count
from .spatial import rigid_mass, transport
from .values import Physical, Scalar, nominal

MOST_ELEMENTS = 600
DEFAULT_MODE_COUNT = 10
MOST_SLENDER = 50
_ROUNDING = 1e-9
_NODAL = "nodal values"
"""The name, which no port can have, under which the modes carry their values at all nodes."""


class _Side:
    """Cubic elements along one side of the plate. The plate's shapes are products of those of two sides."""

    def __init__(self, start: float, span: float, count: int) -> None:
        self._start, self._size, self._count = start, span / count, count
        self.one = np.tile([1.0, 0.0], count + 1)
        self.position = np.column_stack([np.linspace(start, start + span, count + 1), np.ones(count + 1)]).ravel()

    def integral(self, left: int, right: int) -> Array:
        return assemble(element_integral(self._size, left, right), self._count)

    def at(self, position: float, derivative: int) -> Array:
        steps = (position - self._start) / self._size
        element = min(max(int(steps), 0), self._count - 1)
        row = np.zeros(len(self.one))
        row[2 * element : 2 * element + 4] = hermite(np.array(steps - element), self._size, derivative)
        return row


class Plate(Continuum):
    """A Kirchhoff plate that covers x from 0 to `length`, and y from -`width`/2 to `width`/2.

    It bends along z, and is rigid in its own plane. It keeps 10 modes unless a limit is given.

    Repetitions: with n modes and static shapes, n for the modulus and for the damping, n + 6 for the density, and at
    most 4 n + 6 for the thickness and 3 n for Poisson's ratio. The length and the width take at most 5 n + 30, and 10
    for each port in use.
    """

    type_name: ClassVar[str] = "plate"

    length: Length = Field(description="Along x, from the edge that holds the origin.")
    width: Length = Field(description="Along y. The origin is at its middle.")
    thickness: Length = Field(description="Along z.")
    ports: dict[str, Annotated[tuple[float, ...], Physical("m", ((2,),), fixed=True)]] = Field(
        {}, description="[x, y] of each port, on the plate of nominal size. A port moves with the material."
    )
    rigid_edge: bool = Field(
        True, strict=True, description="Whether the whole edge x = 0 moves with the origin. If not, all edges are free."
    )
    elements: tuple[Count, ...] = Field((8, 8), description="The numbers of finite elements along x and along y.")

    @pydantic.model_validator(mode="after")
    def _check_geometry(self) -> Plate:
        if len(self.elements) != 2 or self.elements[0] * self.elements[1] > MOST_ELEMENTS:
            raise InvalidValueError(
                f"this takes two numbers, whose product is at most {MOST_ELEMENTS}, such as [8, 8]", ("elements",)
            )
        check_port_names(self.ports)
        length, width = nominal([self.length, self.width])
        if max(length / width, width / length) > MOST_SLENDER:
            raise InvalidValueError(f"one side is over {MOST_SLENDER} times the other. Use a beam.", ("width",))
        for name, (x, y) in self.ports.items():
            if max(abs(x / length - 0.5), abs(y / width)) > 0.5 + _ROUNDING:
                raise InvalidValueError(
                    f"[{x:g}, {y:g}] is off the plate, where x is 0 to {length:g} m and y is within ±{width / 2:g} m",
                    ("ports", name),
                )
        return self

    def _rigidity(self) -> Scalar:
        return self.young_modulus * self.thickness**3 / (12 * (1 - self.poisson_ratio**2))

    def damping_excess(self) -> float:
        """A change of shape couples the modes, so their damping is computed from the equations at each corner."""
        modes, (along_x, along_y, crossed, twist) = self._solution
        length, width, ratio = self.length, self.width, self.poisson_ratio
        common = self._rigidity() / (self.density * self.thickness)
        factors = [common / length**4, common / width**4, common / (length * width) ** 2, 1 + ratio]
        excess = 0.0
        for x, y, mixed, lateral in corner_ratios(factors) if len(modes) else ():
            poisson = (lateral * nominal(1 + ratio) - 1) * (crossed - twist)
            stiffness = x * along_x + y * along_y + mixed * (twist + poisson)
            squares, shapes = np.linalg.eigh(stiffness)
            damping = (np.diag(stiffness) / modes.frequencies + modes.frequencies) @ shapes**2
            excess = max(excess, float((damping / (2 * np.sqrt(np.abs(squares)))).max()) - 1)
        return excess

    def _unit_rigid_mass(self, length: Scalar, width: Scalar) -> tuple[float, tuple[Scalar, ...], tuple[Scalar, ...]]:
        return 1.0, (width**2 / 12, length**2 / 12, (length**2 + width**2) / 12), (length / 2, 0.0, 0.0)

    @functools.cached_property
    def _solution(self) -> tuple[Modes, list[Array]]:
        """The kept modes, and their stiffness from curvature along x, along y, both together, and twist."""
        length, width, rigidity, ratio = nominal([self.length, self.width, self._rigidity(), self.poisson_ratio])
        surface_density = nominal(self.density * self.thickness)
        x, y = _Side(0, length, self.elements[0]), _Side(-width / 2, width, self.elements[1])

        def motion(at_x: float, at_y: float) -> Array:
            orders = ((0, 0, 1), (0, 1, 1), (1, 0, -1))
            rows = [sign * np.kron(x.at(at_x, i), y.at(at_y, j)) for i, j, sign in orders]
            return np.eye(6)[:, 2:5] @ rows

        mass = surface_density * np.kron(x.integral(0, 0), y.integral(0, 0))
        crossed = np.kron(x.integral(2, 0), y.integral(0, 2))
        terms = [
            rigidity * np.kron(x.integral(2, 2), y.integral(0, 0)),
            rigidity * np.kron(x.integral(0, 0), y.integral(2, 2)),
            rigidity * (crossed + crossed.T),
            rigidity * 2 * np.kron(x.integral(1, 1), y.integral(1, 1)),
        ]
        stiffness = terms[0] + terms[1] + ratio * terms[2] + (1 - ratio) * terms[3]
        rigid = np.column_stack([np.kron(x.one, y.one), np.kron(x.one, y.position), -np.kron(x.position, y.one)])
        if self.rigid_edge:
            free = np.eye(len(mass))[:, 2 * len(y.one) :]
        else:
            scale = 1 / np.sqrt(np.diag(mass))
            free = scale[:, None] * scipy.linalg.null_space(motion(0, 0)[2:5] * scale)
        outputs = {name: motion(*position) @ free for name, position in self.ports.items()}
        modes = clamped_modes(
            free.T @ mass @ free,
            free.T @ stiffness @ free,
            free.T @ mass @ rigid @ np.eye(6)[2:5],
            outputs | {_NODAL: free},
        )
        total = surface_density * length * width * rigid_mass(*self._unit_rigid_mass(length, width)).nominal
        modes = modes.truncated(self.kept(modes, total, DEFAULT_MODE_COUNT), ports=list(self.ports))
        return modes, [modes.shapes[_NODAL] @ term @ modes.shapes[_NODAL].T for term in terms]

    def mechanics(self) -> Mechanics:
        modes, (along_x, along_y, crossed, twist) = self._solution
        count, identity = len(modes), np.eye(len(modes))
        length, width, ratio = self.length, self.width, self.poisson_ratio
        total = self.density * self.thickness * length * width
        stretch_x, stretch_y = relative(length), relative(width)

        participation = modes.participation @ diagonal([np.eye(3), stretch_y, stretch_x, np.eye(1)])
        rigid = rigid_mass(*self._unit_rigid_mass(length, width)) * nominal(total)
        mass = repeat(relative(total), 6 + count) @ block([[rigid, participation.T], [participation, identity]])

        slopes = diagonal([np.eye(3), stretch_y.inverse(), stretch_x.inverse(), np.eye(1)])
        ports = {ORIGIN: constant(np.eye(6, 6 + count))}
        for name, (x, y) in self.ports.items():
            position = (length * (x / nominal(length)), width * (y / nominal(width)), 0.0)
            ports[name] = block([[transport(position), slopes @ realize(modes.shapes[name].T)]])

        # The shapes stay those of the nominal plate, and each term of their stiffness scales in its own way.
        common = repeat(relative(self._rigidity()), count)
        mixed = common @ repeat(relative(1 / (length * width)), count)
        stiffness = [
            (common @ repeat(relative(width / length**3), count), along_x),
            (common @ repeat(relative(length / width**3), count), along_y),
            (mixed, twist),
            (mixed @ repeat(realize(ratio), count), crossed - twist),
        ]
        return Mechanics(ports, mass, self.restoring(modes.frequencies, repeat(relative(total), count), stiffness))
