"""Minimises the largest of several smooth functions, subject to others: quasi-Newton steps in a trust region.

The set of functions may change from point to point, as resonance peaks come and go.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import clarabel
import numpy as np
import scipy.sparse

from ..numerics.linear import Array

_FIRST_RADIUS = 0.2
"""Of the trust region, in the tunables' own scales."""
_LARGEST_RADIUS = 1.0
_LARGEST_PENALTY = 1e4
_PATIENCE = 30
"""The descent ends if it gains less than the accuracy for each step, on average over so many."""
_MOST_SOFTENINGS = 4
"""How often in a row the curvature is cut by ten, in search of a step that is worth trying."""
_WORST_CONDITION = 1e4
"""Curvature that is spread wider than this may have been learnt far from here, or from rounding, and then hides a
direction of descent. So a descent forgets it once before it stops, which costs a few steps if it was right."""


@dataclass(frozen=True)
class Piece:
    """One function, to first order.

    The largest "soft" value is minimised, and "hard" values must not exceed 0. A "guard" is at most 0, and only keeps
    steps from making it positive. At the next point, the same function has the same `key` and the nearest `frequency`.
    """

    role: Literal["soft", "hard", "guard"]
    key: Hashable
    frequency: float
    value: float
    gradient: Array

    def after(self, step: Array) -> Piece:
        return Piece(self.role, self.key, self.frequency, self.value + float(self.gradient @ step), self.gradient)


Evaluate = Callable[[Array], Sequence[Piece] | None]
"""Returns the functions at a point, or None where they have no value."""


@dataclass(frozen=True)
class Space:
    """The bounds of the unknowns, and for each a size below which changes stop being relative.

    Within the bounds, no step goes to a point that `allows` refuses.
    """

    low: Array
    high: Array
    floor: Array
    allows: Callable[[Array], bool] = lambda _: True

    def scale(self, x: Array) -> Array:
        return np.minimum(np.maximum(np.abs(x), self.floor), self.high - self.low)


def largest(pieces: Sequence[Piece], role: str, default: float = 0.0) -> float:
    return max((piece.value for piece in pieces if piece.role == role), default=default)


def tops(pieces: Sequence[Piece]) -> dict[str, float]:
    """Return the level from which a value of each role adds to the merit."""
    return {"soft": largest(pieces, "soft"), "hard": max(largest(pieces, "hard"), 0.0)}


class Minimax:
    """One descent. `x` and `pieces` always hold the best point so far.

    `trail` has the largest soft and the largest hard value at each point that was accepted.
    """

    def __init__(self, evaluate: Evaluate, space: Space, x: Array, curvature: Array | None = None) -> None:
        self._evaluate, self._space = evaluate, space
        self.x, self.pieces = x, evaluate(x) or []
        self.curvature = self._first_curvature() if curvature is None else curvature
        self._radius, self._penalty = _FIRST_RADIUS, 3.0
        self.trail = [self._levels()] if self.pieces else []

    def _first_curvature(self) -> Array:
        return np.diag(0.1 / self._space.scale(self.x) ** 2)

    def _is_ill_conditioned(self) -> bool:
        scale = self._space.scale(self.x)
        values = np.linalg.eigvalsh(self.curvature * np.outer(scale, scale))
        return bool(values[-1] > _WORST_CONDITION * values[0])

    def _levels(self) -> tuple[float, float]:
        return largest(self.pieces, "soft"), largest(self.pieces, "hard", -math.inf)

    def _merit(self, pieces: Sequence[Piece]) -> float:
        return largest(pieces, "soft") + self._penalty * max(largest(pieces, "hard"), 0.0)

    def _creeps(self, accuracy: float, steps: int) -> bool:
        """Whether so many last steps have gained less than `accuracy` on average."""
        merits = [soft + self._penalty * max(hard, 0.0) for soft, hard in self.trail[-steps - 1 :]]
        return len(merits) > steps and merits[0] - merits[-1] < steps * accuracy

    def run(self, accuracy: float, most_steps: int, good_enough: float = -math.inf) -> None:
        """Descend until a step would gain less than `accuracy`, or the largest soft value is `good_enough`."""
        cuts: list[Piece] = []
        restarted_at, forgot_at, idle = math.inf, math.inf, 0
        for _ in range(most_steps):
            if not self.pieces or largest(self.pieces, "soft") <= good_enough or self._creeps(accuracy, _PATIENCE):
                return
            model = [*self.pieces, *cuts]
            step, weights = self._steered_step(model)
            merit = self._merit(self.pieces)
            expected = merit - self._merit([piece.after(step) for piece in model])
            if expected < accuracy or self._radius < 1e-9:
                # The curvature or the cuts may be to blame, so stop only if a fresh start gains nothing either.
                if restarted_at - merit < 10 * accuracy and not 0 < idle < _MOST_SOFTENINGS:
                    if forgot_at - merit < 10 * accuracy or not self._is_ill_conditioned():
                        return
                    forgot_at, self.curvature = merit, self._first_curvature()
                idle += 1
                restarted_at, cuts, self._radius = merit, [], max(self._radius, 0.01)
                self.curvature = self.curvature / 10
                continue
            x = np.clip(self.x + step, self._space.low, self._space.high)
            trial, idle = self._evaluate(x) if self._space.allows(x) else None, 0
            length = float(np.abs(step / self._space.scale(self.x)).max())
            ratio = (merit - self._merit(trial)) / expected if trial else -math.inf
            if trial and ratio > -1:
                self._learn(step, model, weights, trial)
            if trial and ratio > 0.01:
                self.x, self.pieces, cuts = x, trial, []
                self.trail.append(self._levels())
                self._radius = min(max(self._radius, (2.5 if ratio > 0.5 else 1) * length), _LARGEST_RADIUS)
            else:
                self._radius = length * (0.25 if not trial else 0.5 if cuts else 1.0)
                cuts = cuts[-2 * len(self.pieces) :] + self._cuts(trial or [], step)

    def _cuts(self, trial: Sequence[Piece], step: Array) -> list[Piece]:
        """Turn the functions at a rejected point into planes that do not exceed the values at the present one.

        A plane that passes above is put as far below: through the present point, it would pass for a minimum.
        """
        levels = tops(self.pieces)
        return [
            replace(piece, value=top - abs(piece.value - float(piece.gradient @ step) - top), key=None)
            for piece in trial
            if piece.role != "guard" and piece.value > (top := levels[piece.role]) - 0.01
        ]

    def _steered_step(self, model: Sequence[Piece]) -> tuple[Array, Array]:
        """Raise the penalty until a higher one would not make the step much more feasible."""

        def violation(step: Array) -> float:
            return max([0.0, *(p.value + float(p.gradient @ step) for p in model if p.role == "hard")])

        step, weights = self._step(model, self._penalty)
        while violation(step) > 1e-7 and self._penalty < _LARGEST_PENALTY:
            firmer = self._step(model, 3 * self._penalty)
            if violation(firmer[0]) > violation(step) - 0.1 * min(violation(step), max(violation(0 * step), 1e-7)):
                break
            self._penalty *= 3
            step, weights = firmer
        return step, weights

    def _region(self, scale: Array) -> tuple[Array, Array, float]:
        """Return the basis in which a step is solved for, the curvature in it, and the largest step over `scale`."""
        return np.diag(scale), self.curvature * np.outer(scale, scale), 1.0

    def _step(self, model: Sequence[Piece], penalty: float) -> tuple[Array, Array]:
        """Solve the quadratic model for the step, the level of the soft values and the violation of the hard ones."""
        space, count = self._space, len(self.x)
        scale = space.scale(self.x) * self._radius
        basis, curvature, reach = self._region(scale)
        base = largest(model, "soft")
        gradients = np.array([piece.gradient for piece in model])
        roles = np.array([[piece.role == "soft", piece.role == "hard"] for piece in model], float)
        slacks = base * roles[:, 0] - np.array([piece.value for piece in model])
        # A guard or a limit that no step in the region can reach is left out.
        kept = (roles[:, 0] != 0) | (np.abs(gradients) @ scale >= slacks)
        box, weights = np.pad(basis / scale[:, None], ((0, 0), (0, 2))), np.zeros(len(model))
        rows = np.vstack([np.c_[gradients @ basis, -roles][kept], box, -box, np.r_[np.zeros(count + 1), -1]])
        sides = np.r_[(space.high - self.x) / scale, (self.x - space.low) / scale].clip(max=reach)
        limits = np.r_[slacks[kept], sides, 0]
        rows, limits = rows[limits < math.inf], limits[limits < math.inf]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.tol_gap_abs, settings.tol_feas = False, 1e-10, 1e-10
        solution = clarabel.DefaultSolver(
            scipy.sparse.csc_matrix(np.pad(np.triu(curvature), (0, 2))),
            np.r_[np.zeros(count), 1.0, penalty],
            scipy.sparse.csc_matrix(rows),
            limits,
            [clarabel.NonnegativeConeT(len(rows))],
            settings,
        ).solve()
        weights[kept] = np.nan_to_num(solution.z[: kept.sum()])
        return (basis @ np.nan_to_num(solution.x[:count])).clip(-reach * scale, reach * scale), weights

    def _learn(self, step: Array, model: Sequence[Piece], weights: Array, trial: Sequence[Piece]) -> None:
        """Update the curvature of the Lagrangian by damped BFGS."""
        change = np.zeros(len(step))
        for piece, weight in zip(model, weights, strict=True):
            same = [other for other in trial if other.key == piece.key] if weight > 1e-6 else []
            if same and piece.role != "guard":
                match = min(same, key=lambda other: _distance(other.frequency, piece.frequency))
                if _distance(match.frequency, piece.frequency) < 0.5:
                    change += weight * (match.gradient - piece.gradient)
        image = self.curvature @ step
        old, new = float(step @ image), float(step @ change)
        if old > 0 and np.isfinite(change).all():
            share = 1.0 if new >= 0.2 * old else 0.8 * old / (old - new)
            change = share * change + (1 - share) * image
            self.curvature = self.curvature + np.outer(change, change) / (step @ change) - np.outer(image, image) / old


def _distance(first: float, second: float) -> float:
    return 0.0 if first == second else 1 - min(first, second) / max(first, second)
