"""What acts around the linear part of a simulation: nonlinear laws, delays and sampled controllers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np

from ..blocks.true_form import Law
from ..blocks.values import Scalar
from ..common.errors import IllPosedError, InvalidValueError
from ..lft.core import Lft
from ..lft.reduction import connected
from ..lft.variables import STATE
from ..numerics.linear import Array
from .schedule import Schedule, SimulationError

ON_STEP = 1e-6
"""A time within this share of a step counts as on it."""
_LARGEST_LOOP = 10


@dataclass(frozen=True)
class Element:
    """A nonlinear `law` with its `settings`, which reads the plant's outputs `rows` and drives its inputs `columns`.

    A law that remembers its output begins with `start`.
    """

    name: str
    law: Law
    settings: Array
    rows: slice
    columns: slice
    start: Array = field(default_factory=lambda: np.zeros(0))
    function: Callable[[Array], Any] | None = None


@dataclass(frozen=True)
class Limits:
    """Channels that feed back ``clip(z) - z``: zero within the `limits`. `names` has the block of each."""

    names: Sequence[str]
    limits: Array

    def solve(self, free: Array, gain: Array) -> Array:
        """Return w such that ``w = clip(z) - z`` for ``z = free + gain @ w``."""
        limits = self.limits
        sides = np.sign(free) * (np.abs(free) > limits)
        for attempt in range(20 + 50 * len(free)):
            active = np.abs(sides)
            try:
                fed = np.linalg.solve(np.eye(len(free)) + active[:, None] * gain, sides * limits - active * free)
            except np.linalg.LinAlgError:
                break
            read = free + gain @ fed
            wrong = np.abs(np.minimum(np.maximum(read, -limits), limits) - read - fed) > 1e-9 * (np.abs(read) + limits)
            if not wrong.any():
                return np.asarray(fed)
            # Newton's method can cycle. Moving only the first wrong channel, to the next piece, cannot.
            moved = np.flatnonzero(wrong)[: None if attempt < 5 else 1]
            sides[moved] = np.where(active[moved], 0, np.sign(read[moved]))
        names = ", ".join(dict.fromkeys(self.names))
        raise SimulationError(f"the loop through {names} has no solution within a step. Give a shorter step.")

    def check(self, gain: Array) -> None:
        """Refuse an algebraic loop unless each principal minor of I + gain is positive: then one solution exists."""
        for group in map(sorted, nx.strongly_connected_components(nx.from_numpy_array(gain, create_using=nx.DiGraph))):
            loop = np.eye(len(group)) + gain[np.ix_(group, group)]
            parts = (part for size in range(len(group)) for part in itertools.combinations(range(len(group)), size + 1))
            if np.linalg.eigvalsh(loop + loop.T)[0] > 1e-12 or (
                len(group) <= _LARGEST_LOOP and all(np.linalg.det(loop[np.ix_(part, part)]) > 0 for part in parts)
            ):
                continue
            names = ", ".join(dict.fromkeys(self.names[index] for index in group))
            raise IllPosedError(
                f"the algebraic loop through {names} may have several solutions or none. Add a lag or a delay to it."
            )


@dataclass(frozen=True)
class Lag:
    """A true delay on some `channels`."""

    name: str
    time: Scalar
    channels: int

    def too_short(self, least: float, step: float) -> InvalidValueError:
        cause = f"the delay falls to {least:g} s, and the step, {step:g} s, must not be longer"
        return InvalidValueError(cause, ("blocks", self.name))


class Memory:
    """The past of the delayed channels, at the start and at the end of each step. Before time zero, it is zero."""

    def __init__(self, lags: Sequence[Lag], schedule: Schedule, step: float, count: int) -> None:
        self._lags, self._schedule, self._step, self._count = lags, schedule, step, count
        self._past = np.zeros((count + 1, 2, sum(lag.channels for lag in lags)))

    def prepare(self, first: int, length: int) -> int:
        """Get ready for a stretch of steps, and return how many can be taken before their own results are needed."""
        if not self._lags:
            return length
        steps = np.arange(first, first + length + 1)
        times = np.minimum(steps, self._count - 1) * self._step
        delays = np.array([self._schedule.history(lag.time, times) for lag in self._lags]).T / self._step
        for lag, least in zip(self._lags, delays.min(axis=0), strict=True):
            if least < 1 - ON_STEP / 2:
                raise lag.too_short(least * self._step, self._step)
        places = np.repeat(steps[:, None] - delays, [lag.channels for lag in self._lags], axis=1)
        # A jump that falls on a step belongs to the start of that step, and not to the end of the one before.
        within = np.stack([np.floor(places[:-1] + ON_STEP), np.ceil(places[1:] - ON_STEP) - 1], axis=1)
        self._shares = np.stack([places[:-1], places[1:]], axis=1) - within
        width = self._past.shape[2]
        self._starts = 2 * width * (np.maximum(within, -1).astype(int) + 1) + np.arange(width)
        self._ends = self._starts + width
        return int(min(delays.min() + ON_STEP / 2, length))

    def read(self, rows: slice) -> Array:
        """Return the outputs at the start and at the end of these steps of the stretch."""
        start = self._past.take(self._starts[rows])
        return np.asarray(start + self._shares[rows] * (self._past.take(self._ends[rows]) - start))

    def write(self, first: int, starts: Array, ends: Array) -> None:
        rows = self._past[first + 1 : first + 1 + len(starts)]
        rows[:, 0], rows[:, 1] = starts, ends


@dataclass(frozen=True)
class Sampler:
    """A sampled controller, whose `law` in 1/z reads the plant's outputs `rows` and drives its inputs `columns`."""

    name: str
    law: Lft
    period: float
    delay: float
    rows: slice
    columns: slice

    def wait(self, step: float) -> tuple[int, float]:
        """Return the computing delay as whole steps, and the share of one more."""
        whole = math.floor(self.delay / step + ON_STEP)
        return whole, late if (late := self.delay / step - whole) > ON_STEP else 0.0

    @property
    def has_direct_term(self) -> bool:
        """Whether a result depends on the sample of the same instant."""
        direct = connected(self.law.opened(STATE)[self.law.states :, self.law.states :])
        return bool(direct.order or direct.nominal.any())


class Computer:
    """A sampler at work. `due` is the step of its next sample.

    A law with no direct term gives each result one sample ahead, so that others can read it before the law has run.
    """

    def __init__(self, sampler: Sampler, schedule: Schedule, step: float, count: int) -> None:
        self.sampler, self.every, law = sampler, round(sampler.period / step), sampler.law
        self._wait, self._late = sampler.wait(step)
        self._matrices, self._is_ahead = law.opened(STATE), not sampler.has_direct_term
        times = np.arange(0, count, self.every) * step if law.variables else np.zeros(1)
        self._coordinates = schedule.coordinates(self._matrices, times)
        self._update = self._law_at(0)
        self._memory = np.zeros(law.states)
        self.due = 0
        self._held = np.zeros((count + 1, law.shape[0]))

    def _law_at(self, index: int) -> Array:
        """Return [[A, B], [C, D]] at the sample with this number."""
        (a, b, c, d), coordinates = self._matrices.parts, self._coordinates[index]
        try:
            return np.asarray(d + (c * coordinates) @ np.linalg.solve(np.eye(len(a)) - a * coordinates, b))
        except np.linalg.LinAlgError:
            cause = f"the controller divides by zero at {index * self.sampler.period:g} s"
            raise IllPosedError(cause, ("blocks", self.sampler.name)) from None

    def run(self, now: int, sample: Array) -> None:
        states, start = len(self._memory), now + self._wait + (1 if self._late else 0)
        result = self._update @ np.concatenate([self._memory, sample])
        self._memory, output = result[:states], result[states:]
        self.due += self.every
        if (index := self.due // self.every) < len(self._coordinates):
            self._update = self._law_at(index)
        if self._is_ahead:
            output, start = self._update[states:, :states] @ self._memory, start + self.every
        self._held[start : start + self.every] = output

    def output(self, now: int) -> Array:
        """Return the output at the start of a step."""
        return np.asarray(self._held[now])

    def means(self, now: int, count: int) -> Array:
        """Return the mean output over each of some steps, within which it may change."""
        starts = self._held[now : now + count]
        return starts + (1 - self._late) * (self._held[now + 1 : now + 1 + count] - starts) if self._late else starts
