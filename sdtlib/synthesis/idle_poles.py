"""Puts idle states of a controller back to work.

A descent tends to end at the best controller of a lower order, with the other poles cancelled by zeros at frequencies
where they cannot help. Such a pole can be moved without changing any response, and so at no cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..common.budget import Budget
from ..numerics.frozen import Frozen
from ..numerics.grids import logarithmic_grid
from ..numerics.linear import Array
from .minimax import Space
from .responses import Responses, characteristic_slopes, fit, stacked

_HOLD = 3.0
"""How much more a change of the responses counts than a pole that misses its place."""
_DAMPING = 3e-3
"""Of the least-squares steps. It keeps the tunables still in directions that hardly act."""
_IDLE = 0.3
"""A pole is idle if the tunables can make all but this share of a small move."""
_SHAKE = 0.2
"""The size of the random change, as a share of the tunables' scales, that follows a pole's move."""
_STRIDE = 0.5
"""The longest step in the logarithm of a pole, over which the linearised responses still hold."""
_MOST_STRIDES = 30
_HELD = 0.03
"""Responses that have changed by less than this share count as held."""


def _pair(pole: complex) -> Array:
    return np.array([pole, pole.conjugate()] if pole.imag else [pole])


class IdlePoles:
    """`poles` are those of the first case at `x` that can move while the other poles and the responses stay.

    Poles are followed by the logarithm of the characteristic polynomial, which is smooth where they meet.
    """

    def __init__(self, responses: Responses, space: Space, x: Array) -> None:
        self._responses, self._space, self._x = responses, space, x
        self._systems = responses.systems(x) or []
        self._frequencies = logarithmic_grid(self._systems[0].poles, 4, 10)
        self.poles = self._idle(self._systems[0].poles[self._systems[0].poles.imag >= 0])

    def _logarithm(self, poles: Array) -> Array:
        return stacked([np.log(1j * self._frequencies[:, None] - poles).sum(axis=1)])

    def _rows_at(self, x: Array, systems: Sequence[Frozen]) -> Array:
        polynomial = stacked([characteristic_slopes(systems[0], self._frequencies)], len(x))
        return np.vstack([_HOLD * self._responses.jacobian_of(systems), polynomial]) * self._space.scale(x)

    def _idle(self, poles: Array) -> Array:
        if not len(poles):
            return poles
        rows = self._rows_at(self._x, self._systems)
        moves = np.transpose([self._logarithm(1.01 * _pair(pole)) - self._logarithm(_pair(pole)) for pole in poles])
        wanted = np.pad(moves, ((len(rows) - len(moves), 0), (0, 0)))
        missed = rows @ fit(rows, wanted, _DAMPING) - wanted
        return poles[np.linalg.norm(missed, axis=0) < _IDLE * np.linalg.norm(wanted, axis=0)]

    def _moved(self, x: Array, step: Array) -> Array:
        return np.clip(x + self._space.scale(x) * step, self._space.low, self._space.high)

    def _held(self, x: Array) -> tuple[Array, list[Frozen]] | None:
        """Return a stable point nearby that has about the first responses, with its cases, or None."""
        for point, systems, error in self._responses.corrections(self._space, x, 0.0, _DAMPING):
            if error < _HELD:
                return (point, systems) if all(system.unstable_pole is None for system in systems) else None
        return None

    def relocate(self, pole: complex, frequency: float, random: np.random.Generator, budget: Budget) -> Array:
        """Return a point with about the same responses, and an idle pole as near to a frequency as it would go.

        The point is shaken at the end, since a state that is neither driven nor seen has no gradient.
        """
        x, systems, stride = self._x, self._systems, _STRIDE
        others = self._logarithm(systems[0].poles) - self._logarithm(_pair(pole))
        way, gone = math.log(frequency / abs(pole)), 0.0
        for _ in range(_MOST_STRIDES):
            budget.check()
            aim = gone + np.clip(way - gone, -stride, stride)
            missed = others + self._logarithm(math.exp(aim) * _pair(pole)) - self._logarithm(systems[0].poles)
            step = fit(self._rows_at(x, systems), np.r_[-_HOLD * self._responses.change(systems), missed], _DAMPING)
            if held := self._held(self._moved(x, step / max(1, np.abs(step).max() / (2 * stride)))):
                (x, systems), gone, stride = held, aim, min(1.5 * stride, _STRIDE)
            else:
                stride /= 2
            if abs(way - gone) < 0.1 or stride < 0.03:
                break
        rows, shake = self._rows_at(x, systems), _SHAKE * random.standard_normal(len(x))
        shaken = self._moved(x, shake - fit(rows, rows @ shake, _DAMPING))
        return held[0] if (held := self._held(shaken)) else shaken
