"""Massless changes of frame between a parent and a child."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError, within
from ..lft.angles import axis_rotation
from ..lft.core import Lft, constant
from ..lft.expression import Parameter, as_expression, cos, sin
from ..lft.realization import quantities_in, realize
from ..numerics.linear import Array
from .base import ORIGIN, TIP, MechanicalBlock, Mechanics
from .spatial import change_of_frame, skew
from .values import Angle, Matrix, Physical, Vector, nominal

_ROUNDED = 1e-3
_EXACT = 1e-9


def _samples(value: Any) -> Iterator[Array]:
    """Yield the value at random parameters: a rational identity that holds there holds everywhere."""
    random = np.random.default_rng(0)
    for _ in range(3):
        point = {
            q.name: random.uniform(*q.range) if isinstance(q, Parameter) else q.nominal + q.scale * random.random()
            for q in quantities_in(value)
        }
        yield nominal(value, point)


def _skewness(matrix: Array) -> float:
    return float(np.abs(matrix.T @ matrix - np.eye(3)).max())


def _check_axis(axis: Vector) -> Vector:
    if not np.any(nominal(axis)):
        raise InvalidValueError("the axis is zero, so it has no direction")
    if quantities_in(axis) and any(abs(np.linalg.norm(sample) - 1) > _EXACT for sample in _samples(axis)):
        raise InvalidValueError(
            "an uncertain axis must keep length 1, as [cos(tilt), sin(tilt), 0] does. Or add a rotation."
        )
    return axis


Axis = Annotated[Vector, Physical("", ((3,),)), pydantic.AfterValidator(_check_axis)]


def direction(axis: Vector) -> Lft:
    """Return an `Axis` as a column of length 1."""
    if quantities_in(axis):
        return realize([[entry] for entry in axis])
    column = np.array(axis)[:, None] / np.abs(np.array(axis)).max()
    return constant(column / np.linalg.norm(column))


class Frame(MechanicalBlock):
    """A block whose `tip` is at its `origin`, with other axes."""

    two_port: ClassVar[bool] = True

    def axes(self) -> Lft:
        """Return the tip's axes, as columns, in the origin's frame."""
        raise NotImplementedError

    def mechanics(self) -> Mechanics:
        return Mechanics({ORIGIN: constant(np.eye(6)), TIP: change_of_frame(self.axes())}, constant(np.zeros((6, 6))))


class Dcm(Frame):
    """A fixed change of axes, by a direction cosine matrix. One that is only rounded is made orthonormal.

    Repetitions: those of the matrix, for each three-vector that passes, as in a rotation.
    """

    type_name: ClassVar[str] = "dcm"

    matrix: Annotated[Matrix, Physical("", ((3, 3),))] = Field(
        description="The child's axes, as columns, in the parent's frame."
    )

    @pydantic.field_validator("matrix")
    @classmethod
    def _check_rotation(cls, matrix: Matrix) -> Matrix:
        for sample in _samples(matrix):
            if (error := _skewness(sample)) > (_EXACT if quantities_in(matrix) else _ROUNDED):
                advice = " For an uncertain direction, use a rotation block." if quantities_in(matrix) else ""
                raise InvalidValueError(
                    f"this is not a rotation: its columns are not orthogonal unit vectors (off by {error:.2g}).{advice}"
                )
            if np.linalg.det(sample) < 0:
                raise InvalidValueError(
                    "this is a reflection, not a rotation: its determinant is -1. Reverse one axis."
                )
        return matrix

    def notes(self) -> list[str]:
        error = _skewness(nominal(self.matrix))
        return (
            [f"the matrix is orthonormal only to {error:.1g}; the nearest rotation is used"] if error > _EXACT else []
        )

    def axes(self) -> Lft:
        axes = realize(self.matrix)
        # Newton's iteration for the nearest rotation; it leaves an exact one as it is.
        for _ in range(0 if axes.order else 4):
            axes = axes @ (3 * np.eye(3) - axes.T @ axes) * 0.5
        return axes


class Rotation(Frame):
    """Turns the child by an angle about an axis.

    Repetitions: at most 16 for the angle, which is 4 for each three-vector that passes. An attitude or a rate that is
    read on the far side, by a sensor or a spinning wheel, adds up to 4.
    """

    type_name: ClassVar[str] = "rotation"

    axis: Axis = Field(
        description="In the parent's frame, of any length. An axis that depends on parameters must keep length 1."
    )
    angle: Angle = Field(description="By the right-hand rule: a constant plus multiples of parameters.")

    def axes(self) -> Lft:
        with within("angle"):
            if quantities_in(self.axis):
                cross, identity = realize(skew(self.axis)), np.eye(3)
                return (
                    identity
                    + (realize(identity * sin(self.angle)) + cross @ realize(identity * (1 - cos(self.angle)))) @ cross
                )
            return axis_rotation(direction(self.axis).nominal[:, 0], as_expression(self.angle))
