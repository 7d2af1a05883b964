"""Point masses on springs: proof-mass actuators and sloshing propellant."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar

import numpy as np
import pydantic
import scipy.linalg
from pydantic import Field

from ..common.errors import InvalidValueError
from ..lft.core import Lft, block, constant, repeat
from ..lft.expression import Expression, Parameter
from ..lft.realization import quantities_in, realize
from ..numerics.linear import Array
from .base import ORIGIN, MechanicalBlock, Mechanics
from .bodies import Mode, modal_restoring
from .frames import Axis, direction
from .joints import internal, springs
from .record import Condition
from .spatial import transport
from .values import DampingRatio, Frequency, Mass, Physical, Position, Scalar, Vector, nominal

MovingMass = Annotated[Scalar, Physical("kg", sign="positive")]
_NO_MASS = 1e-9
"""Below this share of its largest value, a sloshing mass is too small to divide its equation by."""
_MOST_CORNERS = 64


def _point_mass(mass: Scalar, position: Vector, directions: Lft | Array) -> Lft:
    """Return the mass matrix of a point that the origin carries, and that slides along the columns of `directions`."""
    motion = block([[transport(position)[:3, :], directions]])
    return motion.T @ repeat(realize(mass), 3) @ motion


class ProofMassActuator(MechanicalBlock):
    """A mass that a coil pushes along a guide, against a spring. It rests at the origin; the housing is massless.

    Input: `command` times `gain` pushes the housing along +axis, and the mass the other way.
    Outputs: `stroke` and `stroke_rate`, the motion of the mass along +axis relative to the housing.

    Repetitions: 3 for the mass, and 1 each for the stiffness, the damping and the gain.
    """

    type_name: ClassVar[str] = "proof_mass_actuator"

    mass: MovingMass = Field(description="The moving mass.")
    stiffness: Annotated[Scalar, Physical("N/m", sign="non-negative")] = Field(description="Of the suspension.")
    damping: Annotated[Scalar, Physical("N s/m", sign="non-negative")] = Field(0.0, description="Of the suspension.")
    gain: Annotated[Scalar, Physical(None)] = Field(1.0, description="The force in N for a unit command.")
    axis: Axis = Field((0.0, 0.0, 1.0), description="The direction of the guide.")

    def mechanics(self) -> Mechanics:
        return Mechanics(
            {ORIGIN: constant(np.eye(6, 7))},
            _point_mass(self.mass, (0.0, 0.0, 0.0), direction(self.axis)),
            springs((self.stiffness,), (self.damping,)),
            inputs={"command": -internal(1).T @ realize(self.gain)},
            outputs={"stroke": internal(1), "stroke_rate": internal(1, 1)},
        )


class Slosh(MechanicalBlock):
    """One slosh mode, as a mass on springs. The liquid that does not slosh belongs to the tank's rigid body.

    With no mass, the mode stays, but moves nothing else.

    Output: `displacement`, of the mass from its place of rest, in the block's frame.

    Repetitions: 3 for the mass and 4 for a coordinate of the position; for each direction in which the mass moves,
    2 for the frequency and 1 for the damping ratio.
    """

    type_name: ClassVar[str] = "slosh"

    mass: Mass = Field(description="The mass that sloshes. It may be zero, or reach zero at the end of a range.")
    frequency: Frequency = Field(description="With the tank held still. For a pendulum, sqrt(acceleration / length).")
    damping: DampingRatio = Field(description="The damping ratio, with the tank held still.")
    position: Position = Field((0.0, 0.0, 0.0), description="Where the mass rests, from the origin.")
    axis: Axis | None = Field(
        None, description="The direction of settling: the mass moves only across it. With none, it moves every way."
    )

    @pydantic.field_validator("axis")
    @classmethod
    def _check_fixed(cls, axis: Vector | None) -> Vector | None:
        if quantities_in(axis):
            raise InvalidValueError("this must be plain numbers. For an uncertain direction, add a rotation block.")
        return axis

    @property
    def _may_vanish(self) -> bool:
        """Whether the mass is zero in the nominal case, or at a corner of its parameters' ranges."""
        used = self.mass.quantities.values() if isinstance(self.mass, Expression) else ()
        ranges = {each.name: each.range for each in used if isinstance(each, Parameter)}
        corners = itertools.islice(itertools.product(*ranges.values()), _MOST_CORNERS)
        sizes = [nominal(self.mass, case) for case in ({}, *(dict(zip(ranges, c, strict=True)) for c in corners))]
        return bool(min(sizes) <= _NO_MASS * max(sizes))

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if isinstance(self.mass, Expression) and not self._may_vanish:
            yield Condition(realize(self.mass), ("mass",), _vanishes_elsewhere, strict=True)

    def mechanics(self) -> Mechanics:
        directions = np.eye(3) if self.axis is None else scipy.linalg.null_space(direction(self.axis).nominal.T)
        count = directions.shape[1]
        mode = Mode(frequency=self.frequency, damping=self.damping, participation=(0.0,) * 6)
        unit = _point_mass(1.0, self.position, directions)
        weights = internal(count).T @ repeat(realize(self.mass), count) @ internal(count)
        return Mechanics(
            {ORIGIN: constant(np.eye(6, 6 + count))},
            _point_mass(self.mass, self.position, directions),
            weights @ modal_restoring([mode] * count),
            outputs={"displacement": directions @ internal(count)},
            per_unit_mass=block([[modal_restoring([mode] * count), unit]])[6:, :] if self._may_vanish else None,
        )


def _vanishes_elsewhere(values: Mapping[str, float]) -> str:
    return "it becomes zero, which it may only at an end of the ranges of its parameters"
