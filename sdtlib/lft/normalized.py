"""The form in which other tools take an uncertain system: a state space M and a normalised block structure."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..common.errors import IllPosedError, InvalidValueError
from .angles import QUARTER, halve
from .core import Lft, constant, diagonal, repeat
from .expression import Dynamics, Parameter, Quantity, Tunable
from .full_blocks import read_shape, unknown_system
from .symmetric import refuse_symmetric
from .variables import STATE, Variable


@dataclass(frozen=True)
class UncertaintyBlock:
    """One quantity, which stands `repetitions` times in a row on the diagonal of Δ.

    With c the centre of its `range` and r half the width, its entry is ``(value - c) / r`` for the `kind` "real", and
    ``tan(turn (value - c)) / tan(turn r)`` for an "angle". Both go from -1 to 1. For "dynamics" it is a stable system
    of this `shape` with a peak gain of at most 1. For a "tunable" it is the change from the `nominal` value or, if
    it is used as an angle, ``tan(turn change) / turn``.

    Parameters
    ----------
    name
        That of the quantity.
    kind
        "real", "angle", "dynamics" or "tunable".
    repetitions
        How often it stands in Δ.
    nominal
        In SI.
    range
        The lowest and the highest value, in SI.
    unit
        The SI unit, if it is known.
    shape
        The numbers of outputs and inputs of dynamics.
    turn
        The share of an angle whose tangent is taken; 0 for any other quantity.
    """

    name: str
    kind: Literal["real", "angle", "dynamics", "tunable"]
    repetitions: int
    nominal: float = 0.0
    range: tuple[float, float] = (-1.0, 1.0)
    unit: str = ""
    shape: tuple[int, int] = (1, 1)
    turn: float = 0.0

    def quantity(self) -> Quantity:
        if self.kind == "dynamics":
            return Dynamics(self.name, read_shape(self.shape))
        if self.kind not in ("real", "angle", "tunable"):
            raise InvalidValueError(f"{self.name} has the unknown kind {self.kind!r}")
        return (Tunable if self.kind == "tunable" else Parameter)(
            self.name, self.nominal, range=self.range, unit=self.unit
        )

    def entry(self) -> Lft:
        """Return the block's entry in Δ, as a function of its quantity."""
        quantity = self.quantity()
        if isinstance(quantity, Dynamics):
            return unknown_system(quantity)
        if tuple(self.shape) != (1, 1):
            raise InvalidValueError(f"{self.name} is a scalar, so its shape cannot be {self.shape}")
        if not (self.turn == 0 if self.kind == "real" else self._is_chart(quantity)):
            raise InvalidValueError(f"{self.name} is of the kind {self.kind!r}, and its turn cannot be {self.turn}")
        variable = Variable(quantity, self.turn)
        a, b, c, d = _chart(variable)
        return _ratio((d, -b, -c, a), variable)

    def _is_chart(self, quantity: Quantity) -> bool:
        """Whether the tangent in the entry is finite over the whole range of an angle."""
        return 0 <= self.turn < math.inf if self.kind == "tunable" else 0 < self.turn * quantity.scale < math.pi / 2


def close_blocks(plant: Lft, blocks: Sequence[UncertaintyBlock]) -> Lft:
    """Close the first channels of a state space with the blocks."""
    for block in blocks:
        if not isinstance(block.repetitions, numbers.Integral):
            raise InvalidValueError(f"the repetitions of {block.name} must be a whole number")
        if not 0 <= block.repetitions <= min(plant.shape):
            raise InvalidValueError(f"M has no room for {block.repetitions} repetitions of {block.name}")
    delta = diagonal([repeat(block.entry(), block.repetitions) for block in blocks])
    rows, columns = plant.shape[0] - delta.shape[1], plant.shape[1] - delta.shape[0]
    if rows < 1 or columns < 1:
        raise InvalidValueError(
            f"the blocks take {delta.shape[1]} outputs and {delta.shape[0]} inputs, and leave none of M"
        )
    loop = range(delta.shape[0])
    return (diagonal([delta, np.eye(rows)]) @ plant).close(loop, loop)


def _chart(variable: Variable) -> tuple[float, float, float, float]:
    quantity = variable.quantity
    if isinstance(quantity, Parameter):
        return variable.chart(sum(quantity.range) / 2, quantity.scale)
    return variable.chart(quantity.nominal, 1.0 if isinstance(quantity, Tunable) and not variable.turn else None)


def _ratio(chart: tuple[float, float, float, float], variable: Variable) -> Lft:
    """Return ``(c + d x) / (a + b x)``, where x is the variable's coordinate."""
    a, b, c, d = chart
    return Lft(np.array([[-b / a, 1 / a], [d - c * b / a, c / a]]), (variable,))


def describe(variable: Variable, repetitions: int) -> UncertaintyBlock:
    """Return the block that stands for a variable."""
    quantity = variable.quantity
    kind: Any = {Dynamics: "dynamics", Tunable: "tunable"}.get(type(quantity), "angle" if variable.turn else "real")
    shape = quantity.shape if isinstance(quantity, Dynamics) else (1, 1)
    return UncertaintyBlock(
        quantity.name, kind, repetitions, quantity.nominal, quantity.range, quantity.unit, shape, variable.turn
    )


def open_blocks(lft: Lft, quantities: Mapping[str, Quantity]) -> tuple[Lft, tuple[UncertaintyBlock, ...]]:
    """Return the state space M of an LFT, whose first signals are normalised, with a block for each quantity."""
    refuse_symmetric(quantities.values())
    for variable in lft.variables:
        if variable.turn not in (0, QUARTER):
            lft = halve(lft, variable)
    variables = {variable.name: variable for variable in lft.variables}
    try:
        lft = lft.replace({v: _ratio(_chart(v), v) for v in lft.variables if not isinstance(v.quantity, Dynamics)})
    except IllPosedError:
        raise IllPosedError("the system is ill-posed at the centre of its ranges, so it cannot be normalised") from None
    blocks, rows, columns = [], list(lft.groups.get(STATE, ())), list(lft.groups.get(STATE, ()))
    for name, quantity in quantities.items():
        variable = variables.get(name, Variable(quantity))
        copies = np.array([indices for _, indices in sorted(_own(lft, name), key=lambda item: item[0].index)], int).T
        blocks.append(block := describe(variable, len(copies)))
        rows += list(copies[..., : block.shape[1]].ravel())
        columns += list(copies[..., : block.shape[0]].ravel())
    rows, columns = (
        rows + list(range(lft.order, len(lft.matrix))),
        columns + list(range(lft.order, lft.matrix.shape[1])),
    )
    return constant(lft.matrix[np.ix_(rows, columns)]).closed(STATE, lft.states), tuple(blocks)


def _own(lft: Lft, name: str) -> list[tuple[Variable, Any]]:
    return [(variable, lft.groups[variable]) for variable in lft.variables if variable.name == name]
