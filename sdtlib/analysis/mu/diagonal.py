"""The best diagonal D,G scalings for a whole stack of matrices, where no block is repeated.

A primal-dual interior-point method lowers the square t of the level while ``S = t D - M* D M + j (G M - M* G)`` stays
positive. Since t is an unknown like the others, there is no bisection: some ten to twenty steps reach the optimum.
They take the direction of Helmberg, Kojima and Monteiro, with Mehrotra's corrector. Callers check what comes out.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ...common.budget import check_time
from ...numerics.linear import Array, adjoint, hermitian
from .structure import Structure

_MOST_STEPS = 60
_LARGEST_G = 1e3
"""Bounds G, which would otherwise grow without end where the bound on mu tends to zero."""
_STEP_FRACTION = 0.9
"""The share of the way to the boundary that a step may go."""


@dataclass(frozen=True)
class Scalings:
    """Scalings as `UpperBound` holds them, the level that they claim, and whether that seems to be the least."""

    factor: Array
    g: Array
    level: float
    is_optimal: bool


@dataclass
class _State:
    """The unknowns (D, G, t) of each matrix, with the multipliers of S and of the bounds on D and G."""

    matrices: Array
    x: Array
    dual: Array
    prices: Array

    def __getitem__(self, kept: Array) -> _State:
        return _State(*(getattr(self, field.name)[kept] for field in fields(self)))


def _diagonal(stack: Array) -> Array:
    return np.einsum("fii->fi", stack)


def _inner(left: Array, right: Array) -> Array:
    return np.einsum("fij,fji->f", left, right).real


def each(function: Callable[[Array], Array], stack: Array) -> Array:
    """Apply a factorisation to a stack. A matrix on which it fails gives NaN, and does not stop the others."""
    try:
        return function(stack)
    except np.linalg.LinAlgError:
        results = np.full_like(stack, np.nan)
        for index, matrix in enumerate(stack):
            with contextlib.suppress(np.linalg.LinAlgError):
                results[index] = function(matrix)
        return results


def _inverse_factor(stack: Array) -> Array:
    return each(lambda matrices: np.linalg.inv(np.linalg.cholesky(matrices)), stack)


def _reach(inverse_factor: Array, change: Array, values: Array, changes: Array) -> Array:
    """Return how far a positive matrix and some positive numbers can move before one of them is singular."""
    least = np.linalg.eigvalsh(np.nan_to_num(inverse_factor @ change @ adjoint(inverse_factor), posinf=0, neginf=0))
    return 1 / np.maximum(-np.minimum(least[:, 0], (changes / values).min(axis=1)), 0.1)


class _Program:
    def __init__(self, structure: Structure) -> None:
        self.blocks, self.reals = len(structure.channels), structure.reals
        self.members = np.repeat(np.eye(self.blocks), [len(rows) for rows in structure.channels], axis=0)
        unknowns = np.eye(self.blocks + self.reals + 1)
        self.bounds = np.vstack([unknowns[:-1], -unknowns[self.blocks : -1]])
        self.offsets = np.r_[np.zeros(self.blocks), np.full(2 * self.reals, _LARGEST_G)]
        self.degree = structure.order + len(self.bounds)

    def d(self, x: Array) -> Array:
        return x[:, : self.blocks] @ self.members.T

    def g(self, x: Array) -> Array:
        return x[:, self.blocks : -1] @ self.members.T[: self.reals]

    def form(self, matrices: Array, x: Array, diagonal: Array) -> Array:
        """Return S with `diagonal` in place of t D."""
        cross = 1j * self.g(x)[:, :, None] * matrices
        form = cross + adjoint(cross) - adjoint(matrices) @ (self.d(x)[:, :, None] * matrices)
        _diagonal(form)[:] += diagonal
        return form

    def traces(self, state: _State, stack: Array) -> Array:
        """Return the inner products of Hermitian matrices with the derivative of S by each unknown."""
        product, own = state.matrices @ stack, _diagonal(stack).real
        by_d = (state.x[:, -1:] * own - np.einsum("fij,fij->fi", product, state.matrices.conj()).real) @ self.members
        by_t = (self.d(state.x) * own).sum(axis=1, keepdims=True)
        return np.hstack([by_d, -2 * _diagonal(product).imag[:, : self.reals], by_t])

    def newton(self, state: _State, inverse: Array, weights: Array) -> Array:
        """Return the inverse of the Newton matrix, for changes that keep the sum of D."""
        m, t, count, reals = state.matrices, state.x[:, -1, None, None], self.blocks, self.reals
        z, mz, w, mw = state.dual, m @ state.dual, inverse.conj(), (m @ inverse).conj()
        zm, mzm, wm, mwm = adjoint(mz), mz @ adjoint(m), adjoint(mw), mw @ m.swapaxes(1, 2)
        size = count + reals + 1
        matrix = np.zeros((len(m), size + 1, size + 1))
        dd = (t * (t * z * w - zm * wm - mz * mw) + mzm * mwm).real
        matrix[:, :count, :count] = self.members.T @ dd @ self.members
        if reals:
            dg = self.members.T @ (t * (zm * w - z * wm) + mz * mwm - mzm * mw).imag[:, :, :reals]
            gg = (mzm * w + z * mwm - mz * wm - zm * mw).real[:, :reals, :reals]
            matrix[:, :count, count:-2], matrix[:, count:-2, :count] = dg, dg.swapaxes(1, 2)
            matrix[:, count:-2, count:-2] = gg
        by_t = self.traces(state, hermitian(z * self.d(state.x)[:, None] @ inverse))
        matrix[:, -2, :-1] = matrix[:, :-1, -2] = by_t
        matrix[:, :-1, :-1] += self.bounds.T * weights[:, None] @ self.bounds
        scale = np.abs(_diagonal(matrix)) ** -0.5
        scale[:, -1] = 1 / scale[:, :count].max(axis=1)
        matrix[:, -1, :count] = matrix[:, :count, -1] = 1
        scale = scale[:, :, None] * scale[:, None]
        return (each(np.linalg.inv, matrix * scale + 1e-14 * np.eye(size + 1)) * scale)[:, :-1, :-1]

    def start(self, matrices: Array) -> _State:
        x = np.zeros((len(matrices), self.blocks + self.reals + 1))
        x[:, : self.blocks], x[:, -1] = 1, 1.2 * np.linalg.eigvalsh(adjoint(matrices) @ matrices)[:, -1]
        inverse = np.linalg.inv(self.form(matrices, x, x[:, -1:]))
        barrier = 1 / _diagonal(inverse).real.sum(axis=1, keepdims=True)
        return _State(matrices, x, barrier[:, None] * inverse, barrier / (self.offsets + x @ self.bounds.T))

    def step(self, state: _State) -> Array:
        """Move the state, and return an estimate of how far t was above the optimum. It is NaN after a failure."""
        m, x, dual, prices = state.matrices, state.x, state.dual, state.prices
        d, t = self.d(x), x[:, -1:]
        slack, linear_slack = self.form(m, x, t * d), self.offsets + x @ self.bounds.T
        factor, dual_factor = _inverse_factor(slack), _inverse_factor(dual)
        inverse = adjoint(factor) @ factor
        newton = self.newton(state, inverse, prices / linear_slack)

        def direction(target: Array, aims: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
            right = self.traces(state, target) + aims @ self.bounds
            right[:, -1] -= 1
            dx = (newton @ right[:, :, None])[:, :, 0]
            ds, dr = self.form(m, dx, t * self.d(dx) + dx[:, -1:] * d), dx @ self.bounds.T
            dz, dp = target - dual - hermitian(dual @ ds @ inverse), aims - prices - prices * dr / linear_slack
            reach = np.minimum(_reach(factor, ds, linear_slack, dr), _reach(dual_factor, dz, prices, dp))
            return dx, ds, dr, dz, dp, reach[:, None]

        gap = _inner(slack, dual) + (linear_slack * prices).sum(axis=1)
        dx, ds, dr, dz, dp, reach = direction(0 * dual, 0 * prices)
        barrier = gap[:, None] / self.degree * np.maximum(1 - reach, 0.15) ** 2
        distance, trust = np.maximum(gap, np.abs(dx[:, -1])), np.minimum(reach, 1)
        target = barrier[:, None] * inverse - trust[:, None] * hermitian(dz @ ds @ inverse)
        dx, ds, dr, dz, dp, reach = direction(target, (barrier - trust * dp * dr) / linear_slack)
        length = np.minimum(_STEP_FRACTION * reach, 1)
        state.x, state.dual, state.prices = x + length * dx, dual + length[:, None] * dz, prices + length * dp
        # The step took t D as linear. This t makes the true S at least what the step foresaw.
        state.x[:, -1:] = t + (length * dx[:, -1:] * d / self.d(state.x)).max(axis=1, keepdims=True)
        return np.where(np.isfinite(state.x).all(axis=1), distance, np.nan)


def diagonal_scalings(matrices: Array, structure: Structure, accuracy: float, deadline: float) -> list[Scalings]:
    """Return scalings whose level is within the relative `accuracy` of the least, for balanced matrices of size 1."""
    program = _Program(structure)
    state, active = program.start(matrices), np.arange(len(matrices))
    found, optimal = state.x.copy(), np.zeros(len(matrices), bool)
    for _ in range(_MOST_STEPS):
        check_time(deadline)
        distance = program.step(state)
        sound, t = np.isfinite(distance), state.x[:, -1]
        found[active[sound]] = state.x[sound]
        optimal[active] = ended = sound & ((t < 0) | (distance < accuracy * t))
        state, active = state[sound & ~ended], active[sound & ~ended]
        if not len(active):
            break
    d, g = program.d(found), program.g(found)
    optimal &= np.abs(g).max(axis=1, initial=0) < 0.9 * _LARGEST_G
    factors, relative = (values[:, None] * np.eye(structure.order, dtype=complex) for values in (np.sqrt(d), g / d))
    return list(map(Scalings, factors, relative, np.sqrt(found[:, -1].clip(0)), optimal))
