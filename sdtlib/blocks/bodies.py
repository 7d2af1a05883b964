"""Rigid bodies, and flexible appendages described by their clamped modes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError
from ..lft.core import Lft, block, constant, diagonal
from ..lft.realization import realize
from .base import ORIGIN, MechanicalBlock, Mechanics
from .record import Condition, Record, check_name
from .selection import MOST_MODES
from .spatial import check_symmetric, inertia_conditions, rigid_mass, transport
from .values import DampingRatio, Frequency, Inertia, Mass, Physical, Position, Vector, nominal


class Body(MechanicalBlock):
    """The mass properties that all bodies share."""

    mass: Mass = Field(description="The total mass.")
    inertia: Annotated[Inertia, pydantic.AfterValidator(check_symmetric)] = Field(
        description="About the centre of mass: three diagonal terms, or a full matrix."
    )
    center_of_mass: Position = Field((0.0, 0.0, 0.0), description="From the origin, in the block's frame.")

    def rigid_mass(self) -> Lft:
        return rigid_mass(self.mass, self.inertia, self.center_of_mass)

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        yield from inertia_conditions(self.inertia)


class RigidBody(Body):
    """A rigid body with any number of ports.

    Repetitions: 3 for the mass, 1 for a diagonal inertia term, 2 for a product of inertia, and 4 for a coordinate
    of the centre of mass or of a port in use.
    """

    type_name: ClassVar[str] = "rigid_body"

    ports: dict[str, Position] = Field({}, description="The position of each port. All have the body's axes.")

    @pydantic.field_validator("ports")
    @classmethod
    def _check_ports(cls, ports: dict[str, Vector]) -> dict[str, Vector]:
        for name, position in ports.items():
            if check_name(name, "port", (name,)) == ORIGIN and position != (0, 0, 0):
                raise InvalidValueError(f"the port {ORIGIN!r} is always at [0, 0, 0]. Choose another name.", (name,))
        return ports

    def mechanics(self) -> Mechanics:
        ports = {ORIGIN: constant(np.eye(6))} | {name: transport(position) for name, position in self.ports.items()}
        return Mechanics(ports, self.rigid_mass())


class Mode(Record):
    """A mode of a body that is clamped at its origin, normalised to unit modal mass."""

    frequency: Frequency = Field(description="The clamped frequency.")
    damping: DampingRatio = Field(description="The damping ratio.")
    participation: Annotated[Vector, Physical(("kg^0.5",) * 3 + ("kg^0.5 m",) * 3, ((6,),))] = Field(
        description="The participation factors at the origin: three translations, then three rotations."
    )


def modal_restoring(modes: Sequence[Mode]) -> Lft:
    """Return the `Mechanics.restoring` of modal coordinates, as ``w (w q + 2 z q')`` to repeat each w only twice."""
    count = len(modes)
    forces = diagonal([realize(mode.frequency) @ realize([mode.frequency, 2 * mode.damping]) for mode in modes])
    coordinates = np.eye(2 * (6 + count))
    pairs = [index for mode in range(count) for index in (6 + mode, 12 + count + mode)]
    return np.eye(6 + count)[:, 6:] @ forces @ coordinates[pairs]


class FlexibleAppendage(Body):
    """A flexible body attached at its origin, described by its effective modal masses.

    Repetitions: those of a rigid body, 2 for a frequency, 1 for a damping ratio and 2 for a participation factor.
    """

    type_name: ClassVar[str] = "flexible_appendage"

    modes: tuple[Mode, ...] = Field(description="The modes with the origin clamped.")

    @pydantic.field_validator("modes", mode="before")
    @classmethod
    def _check_count(cls, modes: Any) -> Any:
        if isinstance(modes, Sized) and not isinstance(modes, str) and len(modes) > MOST_MODES:
            raise InvalidValueError(
                f"there are {len(modes)} modes, and the limit is {MOST_MODES}. Leave out the highest."
            )
        return modes

    def _mass(self) -> Lft:
        if not self.modes:
            return self.rigid_mass()
        participation = realize([mode.participation for mode in self.modes])
        return block([[self.rigid_mass(), participation.T], [participation, np.eye(len(self.modes))]])

    def mechanics(self) -> Mechanics:
        return Mechanics({ORIGIN: constant(np.eye(6, 6 + len(self.modes)))}, self._mass(), modal_restoring(self.modes))

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if self.modes:
            # The residual mass is the Schur complement in this matrix, which is affine in the participation factors.
            yield Condition(self._mass(), ("modes",), self._explain_residual)

    def _explain_residual(self, values: Mapping[str, float]) -> str:
        participation = nominal([mode.participation for mode in self.modes], values)
        modal, total = participation.T @ participation, self.rigid_mass().fix(values).nominal
        axis = int(np.argmax(np.diag(modal) / np.maximum(np.diag(total), 1e-300)))
        if modal[axis, axis] > total[axis, axis]:
            what, unit = ("mass along", "kg") if axis < 3 else ("inertia about", "kg m^2")
            excess = (
                f"{what} {'xyz'[axis % 3]} than the body has ({modal[axis, axis]:.4g} > {total[axis, axis]:.4g} {unit})"
            )
        else:
            excess = "mass than the body has in a motion that combines several axes"
        return (
            f"the modes carry more {excess}, so the residual mass is not positive. "
            "Check that the participation factors are mass-normalised and given at the attachment point"
        )
