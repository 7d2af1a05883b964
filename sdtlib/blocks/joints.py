"""Massless joints that let a child move relative to its parent."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ..lft.core import Lft, block, constant, diagonal, stack
from ..lft.realization import realize
from .base import ORIGIN, TIP, MechanicalBlock, Mechanics
from .frames import Rotation, direction
from .spatial import change_of_frame
from .values import Angle, Physical, Scalar, Vector

TorsionalStiffness = Annotated[Scalar, Physical("N m/rad", sign="non-negative")]
TorsionalDamping = Annotated[Scalar, Physical("N m s/rad", sign="non-negative")]


def internal(count: int, derivative: int = 0) -> Lft:
    """Return the `Mechanics.outputs` entry that reads a derivative of all `count` internal coordinates."""
    return constant(np.eye((derivative + 1) * (6 + count))[-count:])


def springs(stiffness: Vector, damping: Vector) -> Lft:
    """Return the `Mechanics.restoring` of internal coordinates that each have a spring and a damper."""
    pick = internal(len(stiffness))
    return pick.T @ block([[diagonal([realize(term) for term in terms]) @ pick for terms in (stiffness, damping)]])


class SpringDamper(MechanicalBlock):
    """Six springs and dampers between `origin` and `tip`, which are at one point and have the same axes.

    Outputs: `deflection` and `deflection_rate`, the motion of the tip relative to the origin, six channels each.

    Repetitions: 1 for each term.
    """

    type_name: ClassVar[str] = "spring_damper"
    two_port: ClassVar[bool] = True

    stiffness: Annotated[Vector, Physical(("N/m",) * 3 + ("N m/rad",) * 3, ((6,),), "non-negative")] = Field(
        description="Along x, y and z, then about them. Zero leaves that motion free."
    )
    damping: Annotated[Vector, Physical(("N s/m",) * 3 + ("N m s/rad",) * 3, ((6,),), "non-negative")] = Field(
        (0.0,) * 6, description="Viscous, along x, y and z, then about them."
    )

    def mechanics(self) -> Mechanics:
        return Mechanics(
            {ORIGIN: constant(np.eye(6, 12)), TIP: constant(np.hstack([np.eye(6), np.eye(6)]))},
            constant(np.zeros((12, 12))),
            springs(self.stiffness, self.damping),
            outputs={"deflection": internal(6), "deflection_rate": internal(6, 1)},
        )


class Hinge(Rotation):
    """A rotation whose angle can change a little, against a spring and a damper."""

    angle: Angle = Field(0.0, description="The angle at rest: a constant plus multiples of parameters.")
    stiffness: TorsionalStiffness = Field(0.0, description="About the axis.")
    damping: TorsionalDamping = Field(0.0, description="Viscous, about the axis.")

    def mechanics(self) -> Mechanics:
        tip = block([[change_of_frame(self.axes()), stack([np.zeros((3, 1)), direction(self.axis)])]])
        return Mechanics(
            {ORIGIN: constant(np.eye(6, 7)), TIP: tip},
            constant(np.zeros((7, 7))),
            springs((self.stiffness,), (self.damping,)),
            outputs={"angle": internal(1), "rate": internal(1, 1)},
        )


class RevoluteJoint(Hinge):
    """A hinge about any axis, which is free, driven by a torque, or made to follow a motion.

    Input: `motor_torque` acts on the tip, and its opposite on the origin. If the motion is imposed, the input is
    `motor_acceleration` instead, and the joint is locked while that is not used.
    Outputs: `angle`, from the angle at rest, and `rate`.

    Repetitions: 1 for the stiffness, 1 for the damping, and those of a rotation, 16, for the angle.
    """

    type_name: ClassVar[str] = "revolute_joint"

    motion: Literal["free", "imposed"] = Field(
        "free", description="Whether torques move the joint, or an input sets its acceleration."
    )
    continuous: bool = Field(
        False,
        strict=True,
        description="Whether the joint may turn without end, like a bearing. If not, a drift counts as instability.",
    )

    def mechanics(self) -> Mechanics:
        if self.motion == "imposed":
            return replace(super().mechanics(), imposed={"motor_acceleration": 6}, cyclic=(6,))
        return replace(super().mechanics(), inputs={"motor_torque": internal(1).T}, cyclic=(6,) * self.continuous)


class SolarArrayDrive(Hinge):
    """A stepper motor that holds its position, and turns the tip through an elastic gearbox.

    The torque on the tip is ``stiffness (motor_angle / gear_ratio + transmission_error - angle) - damping rate +
    disturbance_torque``. The harmonics of the steps and of the gear teeth enter as `transmission_error`, an angle at
    the output shaft, or as `disturbance_torque`.

    Inputs: `motor_angle`, `transmission_error` and `disturbance_torque`. Outputs: `angle` and `rate`.

    Repetitions: those of a revolute joint, and 1 for the gear ratio.
    """

    type_name: ClassVar[str] = "solar_array_drive"

    stiffness: Annotated[Scalar, Physical("N m/rad", sign="positive")] = Field(
        description="Of the gearbox and the motor's hold in series, at the output shaft."
    )
    gear_ratio: Annotated[Scalar, Physical("", sign="positive")] = Field(
        1.0, description="Turns of the motor for one turn of the output shaft."
    )

    def mechanics(self) -> Mechanics:
        torque = internal(1).T
        error = torque @ realize(self.stiffness)
        motor = error @ realize(1 / self.gear_ratio)
        return replace(
            super().mechanics(),
            inputs={"motor_angle": motor, "transmission_error": error, "disturbance_torque": torque},
        )
