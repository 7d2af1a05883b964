"""The poles, gains and variances of a sampled loop, in floating point, from the steps of its `Cycle`.

Signals count between the samples too: each flow adds its exact integral (Van Loan 1978; Chen and Francis 1995).
"""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .cycle import Cycle
from .exponential import reached
from .frozen import SchurForm
from .linear import Array, adjoint, balance, rescale

_GAUSS = np.polynomial.legendre.leggauss(6)
"""Over a time in which the flow changes by at most 1/2, this rule integrates a product of exponentials to 1e-15."""
_TAYLOR_TERMS = 16
_ALIASES, _MOST_ALIASES = 8, 128
"""A spectrum has so many aliases on each side, beyond those that lead down to zero frequency, and so many at most."""
_SMALLEST_POLE = 1e-6
"""Poles nearer to z = 0 are those of queues, moved by rounding."""
_ON_THE_CIRCLE = 1e-12
"""A pole this near to the unit circle counts as marginal, unless an enclosure proves the loop stable."""


@dataclass(frozen=True)
class _Flow:
    """What a flow does over some time. Unit white noise adds the covariance `spread` to its states.

    The integral of the squared output is the form `seen` in the first state, and `energy` for that noise.
    """

    transition: Array
    spread: Array
    seen: Array
    energy: float

    @classmethod
    def over(cls, a: Array, noise: Array, c: Array, time: float) -> _Flow:
        """Integrate over a short time and double that, which unlike Van Loan's matrix cannot overflow if A is stiff."""
        scale = balance(np.abs(a), len(a))
        a, noise, c = rescale(a, scale), noise / scale[:, None], c * scale
        doublings = max(math.frexp(np.abs(a).sum(axis=1).max(initial=0) * time)[1] + 1, 0)
        short, terms = time * 2.0**-doublings, [np.eye(len(a), dtype=a.dtype)]
        for power in range(1, _TAYLOR_TERMS):
            terms.append(terms[-1] @ a * (short / power))
        shares, weights = (_GAUSS[0] + 1) / 2, _GAUSS[1] / 2 * short
        moves = np.tensordot(shares[:, None] ** np.arange(_TAYLOR_TERMS), np.array(terms), 1)
        sources, outputs = moves @ noise, c @ moves
        spread = np.tensordot(weights, sources @ adjoint(sources), 1)
        seen = np.tensordot(weights, adjoint(outputs) @ outputs, 1)
        energy = float(weights * short * (1 - shares) @ np.sum(np.abs(c @ sources) ** 2, axis=(1, 2)))
        change = np.sum(terms[:0:-1], axis=0)  # The transition less the identity keeps the digits of a slow mode.
        for _ in range(doublings):
            move = terms[0] + change
            energy = 2 * energy + float(np.sum(seen.T * spread).real)
            spread, seen = spread + move @ spread @ adjoint(move), seen + adjoint(move) @ seen @ move
            change = 2 * change + change @ change
        outer = np.outer(scale, scale)
        return cls(rescale(terms[0] + change, 1 / scale), spread * outer, seen / outer, energy)


class Periodic:
    """One case of a sampled loop."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle = cycle

    def _times(self) -> set[float]:
        return {step for step in self.cycle.steps if isinstance(step, float)}

    def _product(self, exponentials: dict[float, Array]) -> list[Array]:
        """Return the map from the start of the period to the end of each step."""
        cycle, maps = self.cycle, list[Array]()
        for step in cycle.steps:
            matrix = cycle.embedded(exponentials[step]) if isinstance(step, float) else step
            maps.append(matrix @ maps[-1] if maps else matrix)
        return maps

    @functools.cached_property
    def transition(self) -> Array:
        """The map over one period, or `OverflowError`."""
        scale = balance(np.abs(self.cycle.flow), len(self.cycle.flow))
        flow = rescale(self.cycle.flow, scale)
        links = reached(flow != 0) | np.eye(len(flow), dtype=bool)  # Rounding must not join what the flow does not.
        moves = {time: rescale(links * scipy.linalg.expm(flow * time), 1 / scale) for time in self._times()}
        found = self._product(moves)[-1]
        if not np.isfinite(found).all():
            raise OverflowError("the loop diverges within one period")
        return found

    @functools.cached_property
    def _form(self) -> SchurForm:
        return SchurForm(self.transition[: self.cycle.size, : self.cycle.size])

    @property
    def poles(self) -> Array:
        """The poles as values of s, below the Nyquist frequency."""
        poles = self._form.poles
        return np.asarray(np.log(poles[np.abs(poles) > _SMALLEST_POLE].astype(complex)) / self.cycle.period)

    def unstable_pole(self, is_careful: bool) -> complex | None:
        """Return the rightmost pole if it is unstable; or, if `is_careful`, unstable or marginal beyond doubt."""
        pole = max(self.poles, key=lambda pole: pole.real, default=complex(-math.inf))
        if not is_careful:
            return complex(pole) if pole.real > 0 else None
        return complex(pole) if pole.real * self.cycle.period > -_ON_THE_CIRCLE and not self.cycle.is_stable() else None

    def results(self, inputs: Array, frequencies: Array) -> Array:
        """Return the response of the computers' results to some of the cycle's discrete inputs, at each frequency."""
        cycle, points = self.cycle, np.exp(1j * frequencies * self.cycle.period)
        sources = self.transition[: cycle.size, inputs]
        if len(frequencies) > 2 or "_form" in vars(self):
            states = self._form.solve_at(sources, points)
        else:
            own = self.transition[: cycle.size, : cycle.size]
            states = np.linalg.solve(points[:, None, None] * np.eye(cycle.size) - own, sources)
        return np.asarray(points[:, None, None] * states[:, cycle.results])

    def _under_tone(self, frequency: float) -> Iterator[tuple[float, _Flow, Array]]:
        """Yield each flow's time, what it does, and its first state in the steady response to each input exp(jωt)."""
        cycle, size, count = self.cycle, self.cycle.size, len(self.cycle.outer)
        turning = cycle.flow + 1j * frequency * np.diag(np.arange(len(cycle.flow)) >= len(cycle.flow) - count)
        flows = {time: _Flow.over(turning, turning[:, :0], cycle.outputs, time) for time in self._times()}
        maps = self._product({time: flow.transition for time, flow in flows.items()})
        start = np.eye(len(maps[-1]), dtype=complex)[:, cycle.outer]
        turn = maps[-1][cycle.outer[0], cycle.outer[0]]
        start[:size] = np.linalg.solve(turn * np.eye(size) - maps[-1][:size, :size], maps[-1][:size, cycle.outer])
        for before, step in zip(maps, cycle.steps[1:], strict=False):
            if isinstance(step, float):
                yield step, flows[step], before[cycle.flowing] @ start

    def gain(self, frequency: float) -> float:
        """Return the largest RMS of the output, with all its aliases, for an input exp(jωt) of size 1."""
        square = sum(adjoint(states) @ flow.seen @ states for _, flow, states in self._under_tone(frequency))
        return math.sqrt(max(np.linalg.eigvalsh(square)[-1], 0) / self.cycle.period)

    def _in_pieces(self, count: int) -> Periodic:
        """Return the same loop, with its flows cut into at least `count` in all."""
        cycle = copy.copy(self.cycle)
        cycle.steps = []
        for step in self.cycle.steps:
            pieces = math.ceil(count * step / cycle.period) if isinstance(step, float) else 1
            cycle.steps += [step / pieces] * pieces if isinstance(step, float) else [step]
        return Periodic(cycle)

    def spectrum(self, frequency: float) -> tuple[Array, Array, Array]:
        """Return the response to exp(jωt) at that frequency, the frequencies of its nearer aliases, and theirs.

        They come from the trapezoidal rule on the response over a period, so they are estimates.
        """
        cycle, rate = self.cycle, math.tau / self.cycle.period
        reach = min(_ALIASES + math.ceil(frequency / rate), _MOST_ALIASES)
        times, weights, values, now = list[float](), list[float](), [], 0.0
        for step, flow, states in self._in_pieces(8 * reach)._under_tone(frequency):
            times, weights, now = [*times, now, now + step], [*weights, step / 2, step / 2], now + step
            values += [cycle.outputs @ states, cycle.outputs @ flow.transition @ states]
        periodic = np.array(values) * np.exp(-1j * frequency * np.array(times))[:, None, None]
        shares, shifts = np.array(weights) / cycle.period, rate * np.r_[-reach:0, 1 : reach + 1]
        own = np.tensordot(shares, periodic, 1)
        return own, frequency + shifts, np.tensordot(np.exp(-1j * np.outer(shifts, times)) * shares, periodic - own, 1)

    def has_unfiltered_noise(self) -> bool:
        """Whether w reaches z, or a sampler, through no state. White noise then has no finite variance."""
        cycle = self.cycle
        jumps = (step[: cycle.size, cycle.outer] for step in cycle.steps if not isinstance(step, float))
        return bool(cycle.outputs[:, -len(cycle.outer) :].any() or any(jump.any() for jump in jumps))

    def _under_noise(self) -> list[tuple[float, _Flow, Array]]:
        """Return each flow's time, what it does, and the covariance of its first state, for unit white noise."""
        cycle, size = self.cycle, self.cycle.size
        own = cycle.flowing[: -len(cycle.outer)]
        count, among = len(own), np.ix_(own, own)
        parts = cycle.flow[:count, :count], cycle.flow[:count, count:], cycle.outputs[:, :count]
        flows = {time: _Flow.over(*parts, time) for time in self._times()}

        def go_round(covariance: Array) -> tuple[Array, Array, list[tuple[float, _Flow, Array]]]:
            whole, found = np.eye(size), []
            for step in cycle.steps:
                matrix, added = np.eye(size), np.zeros((size, size))
                if isinstance(step, float):
                    matrix[among], added[among] = flows[step].transition, flows[step].spread
                    found.append((step, flows[step], covariance[among]))
                else:
                    matrix = step[:size, :size]
                whole, covariance = matrix @ whole, matrix @ covariance @ matrix.T + added
            return whole, covariance, found

        whole, added, _ = go_round(np.zeros((size, size)))
        return go_round(_steady_covariance(whole, added))[2]

    def h2_norm(self) -> float:
        """Return the RMS of the output over a period, for unit white noise at the input."""
        if self.has_unfiltered_noise():
            return math.inf
        energy = sum(flow.energy + float(np.sum(flow.seen * covariance)) for _, flow, covariance in self._under_noise())
        return math.sqrt(max(energy, 0) / self.cycle.period)

    def variances(self) -> tuple[Array, Array]:
        """Estimate the variance of each output under the same noise: its mean over a period, and its largest value."""
        if self.has_unfiltered_noise():
            return (np.full(len(self.cycle.outputs), math.inf),) * 2
        outputs, weights, found = self.cycle.outputs[:, : -len(self.cycle.outer)], [], []
        for step, flow, first in self._in_pieces(4 * _ALIASES)._under_noise():
            last = flow.transition @ first @ flow.transition.T + flow.spread
            weights += [step / 2, step / 2]
            found += [np.einsum("ij,ij->i", outputs @ each, outputs) for each in (first, last)]
        return np.array(weights) @ np.array(found) / self.cycle.period, np.max(found, axis=0)


def _steady_covariance(transition: Array, added: Array) -> Array:
    """Add up what all past periods have left, by doubling their number (Smith 1968). No scaling affects that."""
    for _ in range(64):
        added, transition = added + transition @ added @ transition.T, transition @ transition
        if not np.abs(transition).max() > 1e-100:
            break
    return added
