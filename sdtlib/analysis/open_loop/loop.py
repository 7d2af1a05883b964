"""The open loop at some signal, as a family of cases."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...certificate.hybrid.loop import HybridLoop
from ...certificate.hybrid.paths import held_channels
from ...certificate.margins.kinds import read_square
from ...common.arguments import finite
from ...common.display import Printable
from ...common.errors import InvalidValueError, unknown_name
from ...common.guard import entry_point, entry_points
from ...lft.expression import Dynamics, Quantity
from ...lft.system import UncertainSystem
from ...numerics.linear import Array
from ..hybrid.prover import search_reach
from ..hybrid.search import precise_reach
from .cases import DiagramCase, LoopCase, SystemCase
from .crossovers import Crossovers, find_crossovers


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class OpenLoop(Printable):
    """The loops at a signal, for negative feedback. Each of the `channels` is opened in turn, with the others closed.

    ``loop[1]`` is one channel. `quantities` holds all that is uncertain. Delays and sampling are taken exactly, except
    in `system`.
    """

    channels: tuple[str, ...]
    quantities: Mapping[str, Quantity]
    _case: Callable[[Mapping[str, Any]], LoopCase]
    _sensitivity: Callable[[], UncertainSystem]
    _channel: Callable[[int], OpenLoop]

    def __repr__(self) -> str:
        return f"<OpenLoop at {', '.join(self.channels)}: {len(self.quantities)} uncertain quantities>"

    def __getitem__(self, channel: int) -> OpenLoop:
        if not isinstance(channel, int | np.integer) or not -len(self.channels) <= channel < len(self.channels):
            raise InvalidValueError(f"there is no channel {channel!r}: the loop has 0 to {len(self.channels) - 1}")
        return self._channel(int(channel) % len(self.channels))

    def __iter__(self) -> Any:
        return map(self._channel, range(len(self.channels)))

    @property
    def system(self) -> UncertainSystem:
        """The loop L with all its channels open, and with the continuous stand-ins of `Model.system`."""
        return self._sensitivity().inverse() - np.eye(len(self.channels))

    def response(self, frequencies: Sequence[float] | Array, /, **values: Any) -> Array:
        """Return L in one case, with a row for each frequency and a column for each channel.

        A loop of a model comes from its sensitivity, so it is NaN beyond 140 dB either way.

        Parameters
        ----------
        frequencies
            In rad/s.
        values
            By name: numbers in SI, or texts with a unit. What is not named stays nominal.
        """
        points = np.array([finite(each, "a frequency") for each in np.ravel(np.array(frequencies, object))])
        if not len(points):
            raise InvalidValueError("give at least one frequency")
        return case_of(self, values).responses(points)


def case_of(loop: OpenLoop, values: Mapping[str, Any]) -> LoopCase:
    """Return one case of a loop. Uncertain dynamics may have a system as their value."""
    case = {}
    for name, value in values.items():
        if name not in loop.quantities:
            raise unknown_name("uncertain parameter", name, loop.quantities)
        quantity = loop.quantities[name]
        case[name] = value if isinstance(quantity, Dynamics) and hasattr(value, "A") else quantity.read(value)
    return loop._case(case)


def loop_of_diagram(loop: HybridLoop, channels: Sequence[str], sensitivity: Callable[[], UncertainSystem]) -> OpenLoop:
    """Return the open loop at a cut, given the sensitivity there: exactly, and as a system with stand-ins."""
    reach = precise_reach(loop, search_reach(loop), None) if loop.delays or loop.samplers else math.inf
    held = held_channels(loop) if loop.samplers else None

    def channel(index: int) -> OpenLoop:
        own = loop.with_signals([index], [index])
        return loop_of_diagram(own, [channels[index]], lambda: sensitivity()[index, index])

    return OpenLoop(
        tuple(channels), loop.quantities, lambda case: DiagramCase(loop, case, reach, held), sensitivity, channel
    )


def as_open_loop(loop: Any) -> OpenLoop:
    """Return an `OpenLoop` as it is, and any square system as the loop that it makes in negative feedback."""
    if isinstance(loop, OpenLoop):
        return loop
    system = read_square(loop, "an open loop", discrete=True)

    def sensitivity() -> UncertainSystem:
        return (system + np.eye(system.ninputs)).inverse()

    def channel(index: int) -> OpenLoop:
        if system.ninputs == 1:
            return whole
        return replace(as_open_loop(sensitivity()[index, index].inverse() - 1), channels=(names[index],))

    names = tuple(f"channel {index}" for index in range(system.ninputs)) if system.ninputs > 1 else ("L",)
    whole = OpenLoop(
        names, {**system.parameters, **system.dynamics}, lambda case: SystemCase(system, case), sensitivity, channel
    )
    return whole


@entry_point
def crossovers(loop: Any, values: Mapping[str, Any] | None = None) -> Crossovers:
    """List every gain and phase crossover of one case of a loop, with its signed margin.

    A positive margin is a rise of the gain or a lag, and a negative one is a fall or a lead. Gain margins beyond 80 dB
    are left out. A delay crosses -180 degrees for ever: those crossings are listed for six turns of its phase, and
    for up to 150 while the gain reaches -10 dB. This is about one case: `loop_margins` and `verify` bound them all.

    Parameters
    ----------
    loop
        What `open_loop` returned, or a square system, for negative feedback.
    values
        The case, such as the `worst` of a result: numbers in SI, or texts with a unit. The rest stays nominal.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> print(sdt.crossovers(sdt.tf(4 / (sdt.s + 1) ** 3)))
    L at 1.233 rad/s: phase margin +27.14 deg
    L at 1.732 rad/s: gain margin +6.02 dB
    """
    if not isinstance(values, Mapping | None):
        raise InvalidValueError("this must be a mapping from names to values", ("values",))
    opened = as_open_loop(loop)
    return find_crossovers(case_of(opened, values or {}), opened.channels)
