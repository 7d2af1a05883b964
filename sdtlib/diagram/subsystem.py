"""A diagram that is used as one block."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import pydantic
from pydantic import Field

from ..blocks.base import Block, Signals
from ..blocks.record import Record, Uncompared, check_name
from ..blocks.values import Physical, Scalar
from ..common.errors import InvalidValueError, WiringError
from .source import Source
from .terminals import PORT_SIGNALS

INPUT, OUTPUT = "input", "output"
DEEPEST = 12
MOST_BLOCKS = 1000


class Subsystem(Block):
    """Blocks, connections and signals, as in a `Model`, that are used as one block. Names inside it are its own.

    From outside, everything in the subsystem ``wheels`` is called ``wheels.name``. Its bare name attaches at the port
    `origin`, a chain goes on from the port `tip` if there is one, and as a signal it is the one named `output`.
    To give it arguments, write a function that returns it.

    >>> import sdtlib as sdt
    >>> def weight(mass, arm):
    ...     body = sdt.RigidBody(mass=mass, inertia=[0, 0, 0], center_of_mass=[arm, 0, 0])
    ...     return Subsystem(blocks={"body": body}, ports={"origin": "body"})
    >>> hub = sdt.RigidBody(mass=10, inertia=[1, 1, 1])
    >>> sdt.Model({"hub": hub, "left": weight(2, 0.5)}, [["hub", "left"]]).mass_properties().mass
    12.0
    """

    blocks: dict[str, pydantic.InstanceOf[Block]] = Field(description="The blocks, which may be subsystems.")
    connections: tuple[Any, ...] = Field((), description="Chains from parent to child.")
    ports: dict[str, str] = Field({}, description="The port inside that each of its ports stands for.")
    inputs: dict[str, Any] = Field({}, description="The number of channels of each input. It need not be wired.")
    signals: dict[str, Any] = Field({}, description="Named sums of signals, and what drives the blocks' inputs.")
    arguments: dict[str, Annotated[Scalar, Physical(None, dynamic=True, discrete=True)]] = Field(
        {}, description="The names that its sums of signals may use as coefficients, with their values."
    )
    input: Signals | None = Field(None, description="A sum of signals outside, which drives its input named input.")

    _source: Source = pydantic.PrivateAttr(default_factory=Source)
    _made_from: Uncompared = pydantic.PrivateAttr(Uncompared())
    _size: int = pydantic.PrivateAttr(0)
    _depth: int = pydantic.PrivateAttr(0)

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        inner = [block for block in self.blocks.values() if isinstance(block, Subsystem)]
        self._size = len(self.blocks) + sum(block._size for block in inner)
        self._depth = 1 + max((block._depth for block in inner), default=0)
        if self._size > MOST_BLOCKS or self._depth > DEEPEST:
            raise InvalidValueError(f"a subsystem may hold {MOST_BLOCKS} blocks in all, on up to {DEEPEST} levels")
        if self.input and INPUT not in self.inputs:
            raise WiringError(f"it has no input named {INPUT!r}. Drive its inputs under signals.", (INPUT,))
        for section in ("blocks", "inputs", "signals"):
            for name in getattr(self, section):
                if self.ports and name in PORT_SIGNALS:
                    raise WiringError(f"every port has a signal {name!r}. Choose another name.", (section, name))
                if self.ports.get(name, name) != name:
                    raise WiringError(f"the name {name!r} is already used under {section}", ("ports", name))
        for name in self.ports:
            check_name(name, "port", ("ports", name))
        return self

    @property
    def has_output(self) -> bool:
        return OUTPUT in self.signals or OUTPUT in self.blocks

    @property
    def made_from(self) -> Any:
        """The definition in a file that it was read from and the arguments as they were given, or else None."""
        return self._made_from.content

    def written_in(self, source: Source, made_from: Any = None) -> Self:
        """Return a copy whose errors name the lines of its definition."""
        copy = self.model_copy()
        copy._source, copy._made_from = source, Uncompared(made_from)
        return copy


def with_parts(source: Source, blocks: Mapping[str, Record]) -> Source:
    """Return `source` with those of the subsystems among `blocks`."""
    inner = {name: block for name, block in blocks.items() if isinstance(block, Subsystem)}
    return replace(source, parts={name: with_parts(block._source, block.blocks) for name, block in inner.items()})
