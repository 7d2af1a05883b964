"""Rotations by uncertain angles, in linear fractional form."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import sympy

from ..common.errors import ExpressionError, InvalidValueError
from ..numerics.linear import EPSILON, Array
from .core import Lft, constant, diagonal, stack
from .expression import Expression, Parameter
from .reduction import minimize
from .variables import Variable

HALF, QUARTER = 0.5, 0.25
_WIDEST = 3 * math.pi
"""One turn covers every position. A range of over one and a half is more likely given in degrees by mistake."""
LARGEST_MULTIPLE = 8
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def plane_rotation(angle: Expression) -> Lft:
    """Return ``[[cos, -sin], [sin, cos]]`` of an angle that is a constant plus multiples of quantities."""
    result = constant(np.eye(2))
    for quantity in angle.quantities.values():
        slope = sympy.diff(angle.formula, quantity.formula)
        if not slope.is_number:
            raise ExpressionError(f"an angle must be a constant plus multiples of parameters, and {angle} is not")
        multiple = abs(float(slope))
        count = int(multiple) if multiple.is_integer() and multiple <= LARGEST_MULTIPLE else 1
        if not count:
            continue
        if isinstance(quantity, Parameter) and 2 * quantity.scale * multiple / count > _WIDEST:
            raise InvalidValueError(
                f"as an angle, {quantity.name} spans {quantity.scale * multiple / math.pi:.3g} turns. "
                "Bare numbers are radians; a range of one turn covers every position."
            )
        # The Cayley transform (I + t J)(I - t J)⁻¹ turns by twice the arctangent of t.
        generator = math.copysign(1, slope) * _QUARTER_TURN
        matrix = np.block([[generator, generator], [2 * np.eye(2), np.eye(2)]])
        for _ in range(count):
            result = Lft(matrix, (Variable(quantity, HALF * multiple / count),) * 2) @ result
    nominal = angle.at()
    cosine, sine = (0.0 if abs(x) < 2 * EPSILON * abs(nominal) else x for x in (math.cos(nominal), math.sin(nominal)))
    return (cosine * np.eye(2) + sine * _QUARTER_TURN) @ result


def axis_rotation(axis: Array, angle: Expression) -> Lft:
    """Return the 3x3 matrix that turns vectors by `angle` about the unit vector `axis`, by the right-hand rule."""
    first = np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))])
    first /= np.linalg.norm(first)
    plane = np.column_stack([first, np.cross(axis, first)])
    return plane @ plane_rotation(angle) @ plane.T + np.outer(axis, axis)


def tangent(angle: Expression) -> Lft:
    """Return the tangent of an angle, from the inverse Cayley transform of the rotation by twice the angle."""
    return minimize((plane_rotation(2 * angle) + np.eye(2)).inverse()[0, 1] * 2.0)


def recenter(lft: Lft, variable: Variable, value: float) -> Lft:
    """Return `lft` with the coordinate of an angle measured from `value`, which may be half a turn from the nominal."""
    count = len(lft.groups[variable])
    cosine, _, sine, _ = variable.chart(value)
    opened = lft.opened(variable)
    # The new input and output of each channel are the old ones, turned: solve for the old input, and drop it.
    turn = np.kron([[cosine, -sine], [sine, cosine]], np.eye(count))
    turned = diagonal([turn, np.eye(lft.shape[0])]) @ stack([np.eye(count, opened.shape[1]), opened])
    return turned.exchanged(count)[count:, :].closed(variable, count)


def halve(lft: Lft, variable: Variable) -> Lft:
    """Express an angle by the tangent of half the turn, t, in place of 2t / (1 - t²). This doubles its channels."""
    finer = Variable(variable.quantity, variable.turn / 2)
    return lft.replace({variable: Lft(np.array([[0.0, 1.0, 1.0], [1.0, 0.0, 0.0], [2.0, 0.0, 0.0]]), (finer, finer))})


def check_compatible(variables: Iterable[Variable]) -> None:
    """Refuse a quantity that enters through coordinates which are not rational functions of one of them."""
    finest: dict[str, float] = {}
    for variable in sorted(variables, key=lambda variable: variable.turn):
        turn = finest.setdefault(variable.name, variable.turn)
        if variable.turn not in (turn, 2 * turn):
            use = "in angles that are not whole multiples of it" if turn else "both as an angle and as a number"
            raise ExpressionError(
                f"{variable.name} is used {use}, which has no linear fractional form. Use two parameters."
            )


def harmonize(lft: Lft) -> Lft:
    """Give each quantity a single coordinate."""
    variables = lft.variables
    check_compatible(variables)
    for variable in variables:
        if variable.turn and Variable(variable.quantity, variable.turn / 2) in variables:
            lft = halve(lft, variable)
    return lft
