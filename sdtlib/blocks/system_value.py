"""Any uncertain system as the value of a key in a model file: the matrices of its normalised form, and its Δ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..common.errors import InvalidValueError, within
from ..lft.core import constant
from ..lft.expression import Dynamics, Quantity
from ..lft.full_blocks import read_shape
from ..lft.normalized import UncertaintyBlock, describe
from ..lft.system import UncertainSystem, join, with_period
from ..lft.variables import STATE, Variable
from .record import Record
from .values import Physical, measure

_Numbers = Annotated[Any, Physical(None, ((None, None),), fixed=True)]


class _Entry(Record):
    """One block of Δ: a parameter or a tunable of the file or, with a `shape`, uncertain dynamics of that name."""

    name: Any
    repetitions: int = Field(1, strict=True, ge=0)
    turn: Annotated[float, Physical("", sign="non-negative", fixed=True)] = 0.0
    shape: tuple[int, int] | None = None
    constant: bool = Field(False, strict=True)

    def block(self) -> UncertaintyBlock:
        quantity = Dynamics(self.name, read_shape(self.shape)) if self.shape else measure(self.name)[0]
        if not isinstance(quantity, Quantity):
            raise InvalidValueError(f"this must be the name of a parameter or a tunable, not {self.name!r}", ("name",))
        return describe(Variable(quantity, self.turn), self.repetitions)


class _Form(Record):
    """The upper LFT of a state space and Δ. A gain has only D."""

    A: _Numbers = None
    B: _Numbers = None
    C: _Numbers = None
    D: _Numbers
    delta: tuple[_Entry, ...] = ()
    dt: Annotated[float, Physical("s", sign="non-negative", fixed=True)] = 0.0


def read_system(given: dict[str, Any]) -> UncertainSystem:
    """Return the system that `write_system` describes."""
    form = _Form(**given)
    outputs, inputs = np.shape(form.D)
    states, parts = len(form.A or ()), (form.A, form.B, form.C)
    needed = [(states, states), (states, inputs), (outputs, states)] if states else [(), (), ()]
    if [np.shape(part) for part in parts] != needed:
        raise InvalidValueError("wrong size: A, B, C and D do not fit together. A gain has only D.")
    matrix = np.block([[np.array(part) for part in row] for row in (parts[:2], (form.C, form.D))]) if states else form.D
    blocks = []
    for index, entry in enumerate(form.delta):
        with within("delta", index):
            blocks.append(entry.block())
    constants = [block.name for block, entry in zip(blocks, form.delta, strict=True) if entry.constant]
    return with_period(join(constant(matrix).closed(STATE, states), blocks, constants=constants), form.dt)


def write_system(system: UncertainSystem, name_of: Callable[[Quantity], str]) -> dict[str, Any]:
    """Return the keys of a system's `export`. Each parameter and tunable is called what `name_of` says."""
    form = system.export()
    keys: dict[str, Any] = {key: getattr(form.M, key).tolist() for key in ("ABCD" if form.nstates else "D")}
    for block in form.blocks:
        is_dynamics = block.kind == "dynamics"
        entry = {
            "name": block.name if is_dynamics else name_of(system.quantities[block.name]),
            "repetitions": block.repetitions,
        }
        further = {
            "turn": block.turn,
            "shape": is_dynamics and list(block.shape),
            "constant": block.name in form.assumed_constant,
        }
        keys.setdefault("delta", []).append(entry | {key: value for key, value in further.items() if value})
    return keys | ({"dt": form.dt} if form.dt else {})
