"""Reaction wheels."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ..lft.core import constant, diagonal, repeat
from ..lft.realization import realize
from .base import ORIGIN, MechanicalBlock, Mechanics
from .joints import TorsionalDamping, internal, springs
from .per_channel import OPTIONAL
from .record import Condition
from .spatial import inertia_conditions
from .true_form import Motor
from .values import Mass, Physical, Scalar, Vector


class ReactionWheel(MechanicalBlock):
    """A balanced rotor that spins freely about z, with its centre of mass at the origin.

    The port is on the housing, which has no mass of its own. So the axial inertia counts in the mass properties, but
    does not resist a torque about z on the spacecraft.

    Input: `motor_torque` speeds the rotor up about +z, and turns the spacecraft the other way.
    Outputs: `speed` and `angle`, relative to the housing, as changes from the steady spin.

    A simulation applies `max_torque`, `max_speed` and `dry_friction`, and its `motor_torque` is what the motor then
    gives. Linear analyses, `verify` among them, leave these three out. The friction at the steady spin, viscous or dry,
    is taken as made up for by the motor.

    Repetitions: 2 for the speed, 3 for the mass, 2 for the radial inertia, 1 for the friction, and 1 for the axial
    inertia, or 3 if the wheel spins.
    """

    type_name: ClassVar[str] = "reaction_wheel"

    mass: Mass = Field(description="The mass of the wheel.")
    inertia: Annotated[Vector, Physical("kg m^2", ((2,),), "positive")] = Field(
        description="Of the rotor, about its centre of mass: radial, then axial."
    )
    speed: Annotated[Scalar, Physical("rad/s")] = Field(0.0, description="The steady spin about +z.")
    friction: TorsionalDamping = Field(0.0, description="Viscous, between the rotor and the housing.")
    max_torque: Annotated[Scalar | None, Physical("N m", sign="positive"), OPTIONAL] = Field(
        None, description="Of the motor, either way."
    )
    max_speed: Annotated[Scalar | None, Physical("rad/s", sign="positive"), OPTIONAL] = Field(
        None, description="Beyond which the motor does not speed the rotor up, either way. The steady spin counts."
    )
    dry_friction: Annotated[Scalar | None, Physical("N m", sign="non-negative"), OPTIONAL] = Field(
        None, description="Coulomb's: a torque of this size against the spin."
    )

    def motor(self) -> Motor | None:
        if not self.left_out():
            return None
        return Motor(self.max_torque, self.max_speed, self.dry_friction, self.speed, self.inertia[1])

    def left_out(self) -> str:
        named = {
            "limit of torque": self.max_torque,
            "limit of speed": self.max_speed,
            "dry friction": self.dry_friction,
        }
        return " and ".join(f"the {what}" for what, value in named.items() if value is not None)

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        yield from (c for c in inertia_conditions((self.inertia[0], *self.inertia)) if not c.fatal)
        for room in () if self.max_speed is None else (self.max_speed - self.speed, self.max_speed + self.speed):
            yield Condition(realize(room), ("max_speed",), lambda values: "the steady speed is beyond it")

    def mechanics(self) -> Mechanics:
        radial, axial = map(realize, self.inertia)
        rotor = np.hstack([np.eye(6), np.eye(6)[:, 5:]])
        # The housing's rate w turns the momentum h, which takes the torque w x h.
        momentum = repeat(realize(self.speed * self.inertia[1]), 2)
        gyroscopic = np.eye(7)[:, 3:5] @ momentum @ np.array([[0.0, 1.0], [-1.0, 0.0]]) @ np.eye(14)[10:12]
        return Mechanics(
            {ORIGIN: constant(np.eye(6, 7))},
            rotor.T @ diagonal([repeat(realize(self.mass), 3), radial, radial, axial]) @ rotor,
            gyroscopic + springs((0.0,), (self.friction,)),
            inputs={"motor_torque": internal(1).T},
            outputs={"speed": internal(1, 1), "angle": internal(1)},
            cyclic=(6,),
            rotors=(6,),
        )
