"""One period of a sampled loop with every quantity fixed, as a list of linear steps. No step is an approximation.

The state holds the plant's states, what the holds put out, the last samples, and each computer's memory. It *flows*
between events, and *jumps* when a computer samples or when one of its outputs changes. At an instant at which both
happen, a computer reads the new value.
"""

from __future__ import annotations

import graphlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..common.errors import UnsupportedError
from .enclosure import Enclosure
from .exponential import enclose_exponential, is_contracting
from .linear import Array
from .modal import Parts

SAME_TIME = 1e-13
"""Times that agree to this share are one time, as 0.3 s and three periods of 0.1 s are."""
_MOST_SAMPLES = 200
"""Computers of different rates must all come round again within so many samples of the fastest."""
_LONGEST_QUEUE = 200
"""Each period of a computing delay adds a state for each output."""


@dataclass(frozen=True)
class Computer:
    """A discrete `law` that runs every `period`. Each of its outputs is held from its own one of `delays` later."""

    law: Parts
    period: float
    delays: Array


def in_periods(delay: float, period: float) -> Fraction:
    """Return a delay as a multiple of a period, which is a whole one if it is within `SAME_TIME` of that."""
    return _nearly_whole(Fraction(delay) / Fraction(period))


def _nearly_whole(ratio: Fraction) -> Fraction:
    return Fraction(round(ratio)) if abs(ratio - round(ratio)) <= SAME_TIME * max(float(ratio), 1) else ratio


class Cycle:
    """The loop of a `plant`, from (held values, w) to (samples, z), with `computers` in the order of those signals.

    `steps` holds a matrix for each jump, and a time for each flow. They act on the `size` states of the loop, followed
    by its inputs: w, which flows with the plant, and what is added to the samples and to the computers' results.
    """

    def __init__(self, plant: Parts, computers: Sequence[Computer]) -> None:
        a, b, c, d = plant
        held, read = (sum(each.law[3].shape[side] for each in computers) for side in (0, 1))
        self._plant, self._computers = plant, computers
        self._lags = [[in_periods(delay, each.period) for delay in each.delays] for each in computers]
        if max(map(max, self._lags)) > _LONGEST_QUEUE:
            raise UnsupportedError(f"a computing delay is longer than {_LONGEST_QUEUE} periods")

        taken = itertools.count()

        def take(count: int) -> Array:
            return np.fromiter(itertools.islice(taken, count), int)

        states, self._held, self._samples = take(len(a)), take(held), take(read)
        self._memories = [take(len(each.law[0])) for each in computers]
        self._queues = [take((math.floor(max(lags)) + 1) * len(lags)).reshape(-1, len(lags)) for lags in self._lags]
        self.size = int(self._queues[-1][-1, -1]) + 1
        self.outer, self.sample_inputs, self.result_inputs = take(b.shape[1] - held), take(read), take(held)
        self.results = np.concatenate([queue[0] for queue in self._queues])
        self._identity = np.eye(self.result_inputs[-1] + 1, dtype=np.result_type(a, b, c, d))

        self.flowing = np.r_[states, self._held, self.outer]
        self.flow = np.vstack([np.hstack([a, b]), np.zeros((b.shape[1], len(self.flowing)))])
        self.outputs = np.hstack([c, d])[read:]
        self._rows, self._columns = (_runs([each.law[3].shape[side] for each in computers]) for side in (1, 0))
        self.period, self.steps = self._schedule()

    def _schedule(self) -> tuple[float, list[Array | float]]:
        unit = min(each.period for each in self._computers)
        periods = [_ratio(each.period, unit) for each in self._computers]
        whole = Fraction(math.lcm(*(p.numerator for p in periods)), math.gcd(*(p.denominator for p in periods)))
        tick = Fraction(1, math.lcm(*(p.denominator for p in periods)))
        if whole > _MOST_SAMPLES:
            raise _no_common_period()
        # An event is (time, rank, jump). At one instant, results that have waited come out first. Then the computers
        # give their new results in turn, and last they all read their samples and update their memories.
        events: list[tuple[Fraction, int, Array]] = []
        for turn, index in enumerate(self._turns(), 1):
            period, lags = periods[index], self._lags[index]
            read, emit = self._read(index), self._emit(index)
            for start in (count * period for count in range(int(whole / period))):
                last = len(self._computers) + 1
                events += [(start, turn, read), (start, turn, emit)]
                events += [] if self._computers[index].law[3].any() else [(start, last, read)]
                events += [(start, last, self._update(index))] if len(self._memories[index]) else []
                for lag in set(lags):
                    channels, waited = np.flatnonzero([each == lag for each in lags]), math.floor(lag)
                    # Before the computer has run at this instant, its queue has not moved up yet.
                    place = waited - 1 if lag and lag == waited else waited
                    jump = self._release(index, channels, place)
                    # A result that is due at a sample of another computer must not miss it by rounding.
                    due = _nearly_whole(lag * period / tick) * tick
                    events.append((start + due - waited * period, 0 if lag else turn, jump))
        events.sort(key=lambda event: event[:2])
        steps: list[Array | float] = []
        for (time, _, jump), following in zip(events, [*(event[0] for event in events[1:]), whole], strict=True):
            steps.append(jump)
            if following > time:
                steps.append(float((following - time) * Fraction(unit)))
        return float(whole * Fraction(unit)), steps

    def _turns(self) -> list[int]:
        """Return the computers, each after those whose results it reads and passes on at once."""
        direct, order = self._plant[3], graphlib.TopologicalSorter[int]()
        for reader, rows in enumerate(self._rows):
            order.add(reader)
            for writer, columns in enumerate(self._columns if self._computers[reader].law[3].any() else ()):
                if direct[np.ix_(rows, columns[[lag == 0 for lag in self._lags[writer]]])].any():
                    order.add(reader, writer)
        try:
            return list(order.static_order())
        except graphlib.CycleError:
            raise UnsupportedError("a controller would have to sample its own result. Give it a delay") from None

    def _read(self, index: int) -> Array:
        rows, jump = self._rows[index], self._identity.copy()
        jump[self._samples[rows]] = self._identity[self.sample_inputs[rows]]
        jump[np.ix_(self._samples[rows], self.flowing)] = np.hstack(self._plant[2:])[rows]
        return jump

    def _emit(self, index: int) -> Array:
        (_, _, c, d), queue, jump = self._computers[index].law, self._queues[index], self._identity.copy()
        jump[queue[1:].ravel()] = self._identity[queue[:-1].ravel()]
        jump[queue[0]] = self._identity[self.result_inputs[self._columns[index]]]
        jump[np.ix_(queue[0], np.r_[self._memories[index], self._samples[self._rows[index]]])] = np.hstack([c, d])
        return jump

    def _update(self, index: int) -> Array:
        (a, b, _, _), memory, jump = self._computers[index].law, self._memories[index], self._identity.copy()
        jump[np.ix_(memory, np.r_[memory, self._samples[self._rows[index]]])] = np.hstack([a, b])
        return jump

    def _release(self, index: int, channels: Array, place: int) -> Array:
        jump = self._identity.copy()
        jump[self._held[self._columns[index][channels]]] = self._identity[self._queues[index][place, channels]]
        return jump

    def embedded(self, exponential: Array, rest: float = 1.0) -> Array:
        """Return a matrix on the flowing states as one on all states, with `rest` on the remaining diagonal."""
        step = (rest * self._identity).astype(np.result_type(self._identity, exponential))
        step[np.ix_(self.flowing, self.flowing)] = exponential
        return step

    def is_stable(self) -> bool:
        """Whether the loop is proven stable: the transition over one period has its eigenvalues in the unit circle."""
        transition, flows = Enclosure(self._identity), {}
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, float) and step not in flows:
                    found = enclose_exponential(self.flow, Enclosure.rounded(step))
                    flows[step] = Enclosure(self.embedded(found.center), self.embedded(found.radius, 0.0))
                transition = (flows[step] if isinstance(step, float) else step) @ transition
            return is_contracting(transition[: self.size, : self.size])


def _runs(sizes: Sequence[int]) -> list[Array]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


def _ratio(period: float, unit: float) -> Fraction:
    ratio = Fraction(period / unit).limit_denominator(_MOST_SAMPLES)
    if abs(ratio * Fraction(unit) / Fraction(period) - 1) > SAME_TIME:
        raise _no_common_period()
    return ratio


def _no_common_period() -> UnsupportedError:
    return UnsupportedError(f"the sampling periods have no common multiple within {_MOST_SAMPLES} samples")
