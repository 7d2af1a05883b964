"""What a block type must provide. A new type is one subclass of `MechanicalBlock` or of `SignalBlock`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic

from ..common.errors import InvalidValueError
from ..lft.core import Lft, constant, stack
from .record import Record, check_name
from .true_form import Motor, TrueForm

ORIGIN = "origin"
TIP = "tip"

BLOCK_TYPES: dict[str, type[Block]] = {}
"""Every block class by its `type_name`, which is its `type` in a model file."""


class Block(Record):
    """A block type. Its fields are its keys in a model file."""

    type_name: ClassVar[str]

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "type_name" not in cls.__dict__:
            return
        known = BLOCK_TYPES.get(check_name(cls.type_name, "block type"), cls)
        if known.__module__ != cls.__module__:  # A module may define its class again, as a notebook does.
            raise InvalidValueError(
                f"the type {cls.type_name!r} is already that of {known.__module__}.{known.__name__}. "
                f"Give {cls.__name__} another type_name."
            )
        BLOCK_TYPES[cls.type_name] = cls

    def notes(self) -> list[str]:
        """List what the block changed in its data, for the user to be warned of."""
        return []

    def left_out(self) -> str:
        """Name what the block does in a simulation and no linear analysis covers, such as "the limit"; or nothing."""
        return ""


@dataclass(frozen=True)
class Mechanics:
    """The equations of a mechanical block, ``mass x'' + restoring [x; x'] = sum of port.T wrench``.

    The coordinates x are the small displacement of the block's origin in its own frame (three translations, then
    three rotations), followed by its internal coordinates. Each of `ports` maps x to the displacement of that port,
    in the port's frame; its first six columns are a rigid motion, so a block can be reached through any port.

    The block can declare signals, which a model calls ``block.name``. Each of `inputs` maps its channels to forces
    that add to the right-hand side. Each of `outputs` maps x, or ``[x; x']``, or ``[x; x'; x'']``, to its channels.
    Each of `imposed` is an input that sets the acceleration of the internal coordinate with that index.

    `cyclic` lists the internal coordinates whose drift is harmless, like the angle of a wheel: their states go
    where nothing reads them. `rotors` are those that lock if the rest of the block is free to turn and massless.

    If the equations of all internal coordinates have a mass as a factor, `per_unit_mass` may give them without it, so
    that they still hold where it is zero. No port may then move with those coordinates, and no input drive them.

    Parameters
    ----------
    ports
        The displacement of each port.
    mass
        The mass matrix, in SI.
    restoring
        The stiffness and the damping side by side, in SI.
    inputs
        The forces of each input.
    outputs
        The reading of each output.
    imposed
        The coordinate that each such input moves.
    cyclic
        Indices of coordinates.
    rotors
        Indices of coordinates.
    per_unit_mass
        The stiffness, the damping and the mass side by side, with a row for each internal coordinate.
    """

    ports: Mapping[str, Lft]
    mass: Lft
    restoring: Lft | None = None
    inputs: Mapping[str, Lft] = field(default_factory=dict)
    outputs: Mapping[str, Lft] = field(default_factory=dict)
    imposed: Mapping[str, int] = field(default_factory=dict)
    cyclic: tuple[int, ...] = ()
    rotors: tuple[int, ...] = ()
    per_unit_mass: Lft | None = None

    @property
    def size(self) -> int:
        return self.mass.shape[0]

    @property
    def signals(self) -> tuple[str, ...]:
        return (*self.inputs, *self.imposed, *self.outputs)

    def equations(self, order: int) -> Lft:
        """Return the stiffness (0), the damping (1) or the mass (2), with the rows `per_unit_mass` if there are any.

        Parameters
        ----------
        order
            The derivative of the coordinates that the matrix multiplies.
        """
        size, columns = self.size, slice(order * self.size, (order + 1) * self.size)
        whole = self.mass if order == 2 else (self.restoring or constant(np.zeros((size, 2 * size))))[:, columns]
        return stack([whole[:6, :], self.per_unit_mass[:, columns]]) if self.per_unit_mass else whole

    def parts(self) -> list[Lft]:
        signals = [*self.inputs.values(), *self.outputs.values()]
        return [*self.ports.values(), self.mass, *([self.restoring] if self.restoring else []), *signals]


class MechanicalBlock(Block):
    """A block that is attached to others at its ports. All have the port `origin`."""

    two_port: ClassVar[bool] = False
    """Whether a chain passes through the block, from `origin` to `tip` or back."""

    def mechanics(self) -> Mechanics:
        raise NotImplementedError

    def motor(self) -> Motor | None:
        """Return the limits that a simulation applies to the block's motor, or None if `mechanics` is all it does."""
        return None


def read_signals(value: Any) -> tuple[str, ...]:
    """Return one signal expression, or a list of them to stack, as a tuple of texts."""
    texts = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not texts or not all(isinstance(text, str) or (text == 0 and text is not False) for text in texts):
        raise InvalidValueError(f"this takes a signal such as 'gyro + 1e-5*noise', or a list of them, not {value!r}")
    return tuple(map(str, texts))


Signals = Annotated[tuple[str, ...], pydantic.PlainValidator(read_signals)]


class SignalBlock(Block):
    """A linear system with one input signal. The block's name is its output signal."""

    keeps_unit: ClassVar[bool] = False
    """Whether each channel of its output has the unit of that of its input, as for a sensor or a delay."""

    input: Signals = pydantic.Field(description="A sum of signals, or a list of them to stack.")

    def shape(self) -> tuple[int, int | None] | None:
        """Return the numbers of outputs and inputs, or None if the block acts alike on any number of channels.

        None for the inputs alone lets any number in.
        """
        return None

    def further_inputs(self, channels: int) -> Mapping[str, int]:
        """Return the size of each input ``block.name`` that need not be wired, if `input` has this many channels."""
        return {}

    def transfer(self, channels: int) -> Lft:
        """Return the block's transfer from an input with this many channels, followed by the further inputs."""
        raise NotImplementedError

    def true_form(self) -> TrueForm | None:
        """Return how the block is simulated and bounded, or None if `transfer` is all that it does."""
        return None
