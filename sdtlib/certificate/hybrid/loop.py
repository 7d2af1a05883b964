"""A diagram as a continuous plant, with its true delays and its sampled controllers cut out of it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...common.errors import IllPosedError, InvalidValueError, UnsupportedError
from ...lft.core import Lft, diagonal, repeat
from ...lft.expression import Dynamics, Parameter, Quantity
from ...lft.variables import Variable
from ...numerics.cycle import SAME_TIME, Computer, Cycle
from ...numerics.enclosure import series_bound, upper_product
from ...numerics.linear import Array
from ..family import Family

Values = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Time:
    """A time in seconds, as a static 1x1 function of the parameters."""

    lft: Lft

    def at(self, values: Values) -> float:
        return float((self.lft.fix(values) if self.lft.order else self.lft).nominal[0, 0])

    @cached_property
    def interval(self) -> tuple[float, float]:
        """A centre and a radius that hold the time for all values in the ranges."""
        if not self.lft.order:
            return self.at({}), 0.0
        family = Family(self.lft)
        try:
            matrix, n = family.enclosure(family.ranges()), family.order
        except IllPosedError:
            raise UnsupportedError("a delay cannot be bounded over the ranges of its parameters") from None
        size = matrix.magnitude
        spread = upper_product(size[n:, :n], series_bound(size[:n, :n], size[:n, n:]))
        whole = matrix[n:, n:].widened(spread)
        if not math.isfinite(radius := float(whole.radius[0, 0])):
            raise UnsupportedError("a delay cannot be bounded over the ranges of its parameters")
        return float(whole.center[0, 0]), radius


@dataclass(frozen=True, eq=False)
class Delay:
    """A true delay of the same `time` on some `channels`."""

    name: str
    time: Time
    channels: int


@dataclass(frozen=True, eq=False)
class Sampler:
    """A controller that `reads` and `writes` so many channels.

    `law` takes the values of some parameters, and returns the rest as an LFT whose states stand for 1/z.
    """

    name: str
    law: Callable[[Values], Lft]
    period: Time
    delay: Time
    reads: int
    writes: int


@dataclass(frozen=True, eq=False)
class HybridLoop:
    """The `plant` goes from (what the delays write, the held values v, w) to (what they read, the sampled y, z).

    A requirement is about w and z. `quantities` lists all that is uncertain in the model, by name.
    """

    plant: Lft
    delays: tuple[Delay, ...]
    samplers: tuple[Sampler, ...]
    quantities: Mapping[str, Quantity]

    @property
    def delayed(self) -> int:
        return sum(delay.channels for delay in self.delays)

    @property
    def reads(self) -> int:
        return sum(sampler.reads for sampler in self.samplers)

    @property
    def writes(self) -> int:
        return sum(sampler.writes for sampler in self.samplers)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of channels of z and of w."""
        rows, columns = self.plant.shape
        return rows - self.delayed - self.reads, columns - self.delayed - self.writes

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {name: quantity for name, quantity in self.quantities.items() if isinstance(quantity, Parameter)}

    @property
    def nominal(self) -> dict[str, float]:
        return {name: quantity.nominal for name, quantity in self.quantities.items()}

    @cached_property
    def period(self) -> float:
        """The one period of all samplers, or `UnsupportedError`."""
        for sampler in self.samplers:
            if sampler.period.lft.order:
                raise UnsupportedError(f"the period of {sampler.name} is uncertain")
        periods = {sampler.name: sampler.period.at({}) for sampler in self.samplers}
        if max(periods.values()) > min(periods.values()) * (1 + SAME_TIME):
            listed = ", ".join(f"{name} every {period:g} s" for name, period in periods.items())
            raise UnsupportedError(f"the sampled blocks run at different rates ({listed}), and proofs take only one")
        return min(periods.values())

    @cached_property
    def law(self) -> Lft:
        """All the samplers' laws side by side, or `UnsupportedError` if one is not rational in its parameters."""
        laws = []
        for sampler in self.samplers:
            try:
                laws.append(sampler.law({}))
            except InvalidValueError as error:
                raise UnsupportedError(f"in {sampler.name}, {error.cause}") from None
        # A rule evaluates uncertain dynamics at a warped frequency, so two parts would not see the same value.
        names = [{v.name for v in lft.variables if isinstance(v.quantity, Dynamics)} for lft in (self.plant, *laws)]
        for first, second in itertools.combinations(names, 2):
            if shared := first & second:
                raise UnsupportedError(f"{min(shared)} is in a sampled law and elsewhere. Give each place its own")
        return diagonal(laws)

    @cached_property
    def used(self) -> set[str]:
        """The names of the quantities on which some part may depend."""
        times = [each.time for each in self.delays] + [t for each in self.samplers for t in (each.period, each.delay)]
        try:
            return {v.name for lft in (self.plant, self.law, *(time.lft for time in times)) for v in lft.variables}
        except UnsupportedError:
            return set(self.quantities)

    def with_signals(self, outputs: Sequence[int], inputs: Sequence[int]) -> HybridLoop:
        """Return the loop with only these channels of z and of w. Every state stays."""
        rows, columns = (
            np.r_[:first, first + np.array(kept, int)]
            for first, kept in ((self.delayed + self.reads, outputs), (self.delayed + self.writes, inputs))
        )
        return replace(self, plant=self.plant[rows, columns])

    def closed_by(self, lines: Sequence[Lft], plant: Lft | None = None) -> Lft:
        """Return the plant from (v, w) to (y, z), with a 1x1 function in the place of each delay."""
        plant, inner = plant or self.plant, range(self.delayed)
        if not self.delays:
            return plant
        parts = [repeat(line, delay.channels) for line, delay in zip(lines, self.delays, strict=True)]
        return (diagonal([*parts, np.eye(plant.shape[0] - self.delayed)]) @ plant).close(inner, inner)

    def on_each_hold(self, parts: Sequence[Lft]) -> Lft:
        """Return one part for each sampler, on each channel that it writes."""
        return diagonal([repeat(part, sampler.writes) for part, sampler in zip(parts, self.samplers, strict=True)])

    def cycle(self, plant: Lft, values: Values, extra_delays: Array | None = None) -> Cycle:
        """Return the sampled loop at these values, around a plant that has them already, and no delay left.

        `extra_delays` adds to the computing delay of each held channel.
        """
        extra = np.zeros(self.writes) if extra_delays is None else extra_delays
        shares = np.split(extra, np.cumsum([sampler.writes for sampler in self.samplers])[:-1])
        computers = [
            Computer(sampler.law(values).parts, sampler.period.at(values), max(sampler.delay.at(values), 0) + share)
            for sampler, share in zip(self.samplers, shares, strict=True)
        ]
        return Cycle(plant.balanced().parts, computers)

    def widened(self, factor: float) -> HybridLoop:
        """Return the loop whose ranges, and whose uncertain dynamics, are this multiple of the stated ones."""
        slowest_last = sorted(self.plant.variables, key=lambda variable: -variable.turn)
        turns = {variable.name: variable.turn for variable in slowest_last}
        wider = {name: _widened(quantity, factor, turns.get(name, 0.0)) for name, quantity in self.quantities.items()}

        def moved(lft: Lft) -> Lft:
            gains, channels = np.ones(lft.matrix.shape[1]), list(lft.channels)
            for variable in lft.variables:
                new = wider[variable.name]
                if not variable.turn:
                    is_dynamics = isinstance(new, Dynamics)
                    gains[lft.groups[variable]] = factor if is_dynamics else new.scale / variable.quantity.scale
                for index in lft.groups[variable]:
                    channels[index] = Variable(new, variable.turn, variable.index)
            return Lft(lft.matrix * gains, tuple(channels))

        def moved_law(law: Callable[[Values], Lft]) -> Callable[[Values], Lft]:
            return lambda values: moved(law(values))

        delays = tuple(replace(delay, time=Time(moved(delay.time.lft))) for delay in self.delays)
        samplers = tuple(
            replace(each, law=moved_law(each.law), delay=Time(moved(each.delay.lft))) for each in self.samplers
        )
        return HybridLoop(moved(self.plant), delays, samplers, wider)


def _widened(quantity: Quantity, factor: float, turn: float) -> Quantity:
    """Move each end of a range outward. Beyond one period on each side, an angle only repeats itself."""
    if not isinstance(quantity, Parameter):
        return quantity
    nominal, (low, high), period = quantity.nominal, quantity.range, math.pi / turn if turn else math.inf
    ends = nominal - min(factor * (nominal - low), period), nominal + min(factor * (high - nominal), period)
    return Parameter(quantity.name, nominal, range=ends, unit=quantity.unit)
