"""The frequency responses behind peak-gain goals, on a grid and to first order in the tunables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.linalg

from ..numerics.frozen import Frozen
from ..numerics.grids import logarithmic_grid
from ..numerics.linear import Array
from ..numerics.peaks import FAR, Band, find_peaks
from .cases import Cases
from .minimax import Piece, Space

Role = Literal["soft", "hard"]
References = Mapping[Role, Mapping[Cases, float]]
"""The goals of each role, with the value of each that counts as 1."""

_PER_DECADE = 12
_AROUND_PEAK = np.exp([-0.08, -0.025, 0.025, 0.08])
_MOST_CORRECTIONS = 5
_NEAR, _SPACING = 0.7, 4
"""Where the gain is above this share of the level, one frequency in so many is a constraint from the start."""


@np.errstate(all="ignore")  # A trial point may have a pole on the grid.
def _states(system: Frozen, sources: Array, frequencies: Array) -> Array:
    """Return ``(jw - A)⁻¹ sources`` for each frequency, by the Schur form: tuning often meets repeated poles."""
    triangle, basis = scipy.linalg.schur(system.parts[0], output="complex")
    states = np.repeat((basis.conj().T @ sources)[:, None], len(frequencies), axis=1)
    for k in reversed(range(len(triangle))):
        driven = (triangle[k, k + 1 :] @ states[k + 1 :].reshape(-1, states[k].size)).reshape(states[k].shape)
        states[k] = (states[k] + driven) / (1j * frequencies - triangle[k, k])[:, None]
    return np.tensordot(basis, states, 1).swapaxes(0, 1)


def _values(system: Frozen, frequencies: Array) -> Array:
    _, b, c, d = system.parts
    return c @ _states(system, b, frequencies) + d


def _slopes(system: Frozen, frequencies: Array) -> Array:
    """Return the derivative of the response, by frequency, output, input and tunable."""
    (_, b, c, _), n = system.parts, system.states
    driven, disturbed = np.split(_states(system, np.c_[b, system.left[:n]], frequencies), [b.shape[1]], axis=2)
    forward, backward = system.right[:, :n] @ driven + system.right[:, n:], c @ disturbed + system.left[n:]
    return (backward[:, :, None] * forward.swapaxes(1, 2)[:, None]) @ system.members.T


def characteristic_slopes(system: Frozen, frequencies: Array) -> Array:
    """Return the derivative of the characteristic polynomial's logarithm, by frequency and tunable."""
    n = system.states
    return -(system.right[:, :n].T * _states(system, system.left[:n], frequencies)).sum(axis=1) @ system.members.T


def stacked(parts: Sequence[Array], *columns: int) -> Array:
    """Return complex arrays over frequency as real rows, whose length is the RMS over frequencies and arrays."""
    whole = np.concatenate([part.reshape(-1, *columns) / math.sqrt(len(part) * len(parts)) for part in parts])
    return np.concatenate([whole.real, whole.imag])


def fit(rows: Array, wanted: Array, damping: float) -> Array:
    """Return the step that best makes the `wanted` change in the rows, where its length times `damping` counts too."""
    count, whole = rows.shape[1], np.c_[rows, wanted]
    triangle = np.asarray(np.linalg.qr(np.vstack([whole, damping * np.eye(count, whole.shape[1])]), mode="r"))[:count]
    step = scipy.linalg.solve_triangular(triangle[:, :count], triangle[:, count:], check_finite=False)
    return step.reshape(count, *wanted.shape[1:])


@dataclass(frozen=True)
class _Response:
    """One case, divided by `size`, whose logarithm over the goal's reference is `level`."""

    role: Role
    level: float
    size: float
    frequencies: Array
    values: Array
    slopes: Array

    @classmethod
    def of(cls, system: Frozen, band: Band, role: Role, level: float, reference: float) -> _Response:
        around = np.outer(find_peaks(system, band), _AROUND_PEAK).ravel()
        frequencies = np.unique(
            np.r_[0, logarithmic_grid(system.poles, _PER_DECADE, 10), around, FAR].clip(*band).clip(max=FAR)
        )
        size = reference * math.exp(level)
        return cls(
            role, level, size, frequencies, _values(system, frequencies) / size, _slopes(system, frequencies) / size
        )

    def planes(self, step: Array, above: float, spread: bool = False) -> Iterator[Piece]:
        """Yield a tangent at each peak of each singular value that is `above` after a step, and a `spread` more."""
        u, gains, vh = np.linalg.svd(self.values + self.slopes @ step, full_matrices=False)
        padded = np.pad(gains, ((1, 1), (0, 0)))
        is_chosen = (gains > padded[:-2] + 1e-12) & (gains >= padded[2:] - 1e-12)
        is_chosen[::_SPACING] |= spread
        where, rank = np.nonzero(is_chosen & (gains > above))
        slopes = np.einsum("ko,koit,ki->kt", u[where, :, rank].conj(), self.slopes[where], vh[where, rank].conj()).real
        for frequency, gain, slope in zip(self.frequencies[where], gains[where, rank], slopes, strict=True):
            yield Piece(self.role, None, frequency, self.level + gain - slope @ step - 1, slope)


class Responses:
    """The cases of the peak-gain goals at a stable point `x`, each relative to the level of its role.

    The length of `jacobian` times a step is the RMS change of these responses. The first case has the most states.
    """

    def __init__(self, x: Array, references: References, levels: Mapping[str, float]) -> None:
        self._goals = [(cases, role) for role, goals in references.items() for cases in goals if cases.has_peaks]
        self._goals.sort(key=lambda goal: -goal[0].goal.system.nstates)
        self._parts = [
            _Response.of(system, cases.norm.band, role, levels[role], references[role][cases])
            for cases, role in self._goals
            for system in cases.systems(x) or []
        ]
        self.jacobian = stacked([part.slopes for part in self._parts], len(x))

    def near(self) -> list[Piece]:
        still = np.zeros(self.jacobian.shape[1])
        return [piece for part in self._parts for piece in part.planes(still, _NEAR, spread=True)]

    def exceeding(self, step: Array, levels: Mapping[str, float]) -> list[Piece]:
        """Return planes where, with the responses taken as linear, a step leaves a gain above its role's level."""
        return [piece for part in self._parts for piece in part.planes(step, 1 + levels[part.role] - part.level)]

    def systems(self, x: Array) -> list[Frozen] | None:
        """Return the same cases at another point, or None if one is ill-posed."""
        systems = [system for cases, _ in self._goals for system in cases.systems(x) or []]
        return systems if len(systems) == len(self._parts) else None

    def change(self, systems: Sequence[Frozen]) -> Array:
        """Return how the responses of these `systems` differ, in the rows of `jacobian`."""
        pairs = zip(systems, self._parts, strict=True)
        return stacked([_values(system, part.frequencies) / part.size - part.values for system, part in pairs])

    def jacobian_of(self, systems: Sequence[Frozen]) -> Array:
        pairs = zip(systems, self._parts, strict=True)
        return stacked(
            [_slopes(system, part.frequencies) / part.size for system, part in pairs], self.jacobian.shape[1]
        )

    def corrections(
        self, space: Space, x: Array, wanted: Array | float, damping: float
    ) -> Iterator[tuple[Array, list[Frozen], float]]:
        """Yield `x` and Gauss-Newton steps from it towards the `wanted` change, each with its cases and its error."""
        last = math.inf
        for index in range(_MOST_CORRECTIONS):
            if (systems := self.systems(x)) is None:
                return
            missed, scale = self.change(systems) - wanted, space.scale(x)
            if not (error := float(np.linalg.norm(missed))) < math.inf:
                return
            yield x, systems, error
            if index > 1 and error > 0.7 * last:
                return
            step, last = fit(self.jacobian_of(systems) * scale, missed, damping), error
            x = np.clip(x - scale * step / max(1, np.abs(step).max()), space.low, space.high)
