"""The poles, gains and variances of a sampled loop, in floating point, from the steps of its `Cycle`.

Signals count between the samples too: each flow adds its exact integral (Van Loan 1978; Chen and Francis 1995).
"""

from __future__ import annotations

import functools
import math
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

    def gain(self, frequency: float) -> float:
        """Return the largest RMS of the output, with all its aliases, for an input exp(jωt) of size 1."""
        cycle, size, count = self.cycle, self.cycle.size, len(self.cycle.outer)
        turning = cycle.flow + 1j * frequency * np.diag(np.arange(len(cycle.flow)) >= len(cycle.flow) - count)
        flows = {time: _Flow.over(turning, turning[:, :0], cycle.outputs, time) for time in self._times()}
        maps = self._product({time: flow.transition for time, flow in flows.items()})
        start = np.eye(len(maps[-1]), dtype=complex)[:, cycle.outer]
        turn = maps[-1][cycle.outer[0], cycle.outer[0]]
        start[:size] = np.linalg.solve(turn * np.eye(size) - maps[-1][:size, :size], maps[-1][:size, cycle.outer])
        square = np.zeros((count, count), complex)
        for before, step in zip(maps, cycle.steps[1:], strict=False):
            if isinstance(step, float):
                states = before[cycle.flowing] @ start
                square += adjoint(states) @ flows[step].seen @ states
        return math.sqrt(max(np.linalg.eigvalsh(square)[-1], 0) / cycle.period)

    def has_unfiltered_noise(self) -> bool:
        """Whether w reaches z, or a sampler, through no state. White noise then has no finite variance."""
        cycle = self.cycle
        jumps = (step[: cycle.size, cycle.outer] for step in cycle.steps if not isinstance(step, float))
        return bool(cycle.outputs[:, -len(cycle.outer) :].any() or any(jump.any() for jump in jumps))

    def h2_norm(self) -> float:
        """Return the RMS of the output over a period, for unit white noise at the input."""
        cycle, size = self.cycle, self.cycle.size
        if self.has_unfiltered_noise():
            return math.inf
        own = cycle.flowing[: -len(cycle.outer)]
        count, among = len(own), np.ix_(own, own)
        parts = cycle.flow[:count, :count], cycle.flow[:count, count:], cycle.outputs[:, :count]
        flows = {time: _Flow.over(*parts, time) for time in self._times()}

        def go_round(covariance: Array) -> tuple[Array, Array, float]:
            whole, energy = np.eye(size), 0.0
            for step in cycle.steps:
                matrix, added = np.eye(size), np.zeros((size, size))
                if isinstance(step, float):
                    matrix[among], added[among] = flows[step].transition, flows[step].spread
                    energy += flows[step].energy + float(np.sum(flows[step].seen * covariance[among]))
                else:
                    matrix = step[:size, :size]
                whole, covariance = matrix @ whole, matrix @ covariance @ matrix.T + added
            return whole, covariance, energy

        whole, added, _ = go_round(np.zeros((size, size)))
        return math.sqrt(max(go_round(_steady_covariance(whole, added))[2], 0) / cycle.period)


def _steady_covariance(transition: Array, added: Array) -> Array:
    """Add up what all past periods have left, by doubling their number (Smith 1968). No scaling affects that."""
    for _ in range(64):
        added, transition = added + transition @ added @ transition.T, transition @ transition
        if not np.abs(transition).max() > 1e-100:
            break
    return added
