"""The inequality behind a bound on the L2 gain, checked with plain linear algebra.

With V = x' P x, it is  V' + outputs' W outputs - inputs' U inputs < 0.  For the plain gain, W = I and U = gain² I.
Uncertain dynamics add their channels in front, with the same positive scaling in W and in U.
The inequality is that of Wu, Yang, Packard and Becker (1996).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...common.budget import Budget
from ...lft.core import Lft
from ...lft.reduction import minimize
from ...numerics.linear import Array
from ...numerics.positivity import is_positive_definite
from ..worst_case.definiteness import Verdict
from .between import prove_finite, prove_positive
from .program import slack, transposed


@dataclass(frozen=True)
class Dissipation:
    """The inequality for a system with this many `states`, and with this `scaling` of its uncertain dynamics."""

    states: int
    scaling: Array

    def _weight(self, size: int, rest: float) -> Array:
        return np.asarray(scipy.linalg.block_diag(self.scaling, rest * np.eye(size - len(self.scaling))))

    def supply(self, size: int, gain: float) -> Array:
        """Return U, on the states and the inputs."""
        result = np.zeros((size, size))
        result[self.states :, self.states :] = self._weight(size - self.states, gain**2)
        return result

    def forms(self, systems: Array, storage: Array, change: Array) -> Array:
        """Return the matrices that must be positive, at a gain of zero, from stacks of [[A, B], [C, D]], P and P'."""
        n = self.states
        outputs = systems[:, n:]
        half = transposed(outputs) @ self._weight(outputs.shape[1], 1.0) @ outputs / 2
        half[:, :n] += storage @ systems[:, :n]
        half[:, :n, :n] += change / 2
        return self.supply(systems.shape[2], 0.0) - half - transposed(half)

    def least_gain(self, forms: Array, storage: Array) -> float:
        """Return the least gain at which all the forms are semidefinite, or infinity if there is none."""
        k = self.states + len(self.scaling)
        definite = [matrices for matrices in (forms[:, :k, :k], storage, self.scaling) if matrices.size]
        if not np.isfinite(forms).all() or not all(is_positive_definite(each).all() for each in definite):
            return math.inf
        coupling = np.linalg.solve(np.linalg.cholesky(forms[:, :k, :k]), forms[:, :k, k:])
        return math.sqrt(max(np.linalg.eigvalsh(transposed(coupling) @ coupling - forms[:, k:, k:]).max(), 0.0))

    def slacks(self, forms: Array, gain: float) -> Array:
        return slack(forms + self.supply(forms.shape[2], gain) - self.supply(forms.shape[2], 0.0))

    def prove(self, system: Lft, storage: Lft, changes: Sequence[Lft], gain: float, budget: Budget) -> Verdict:
        """Prove the inequality for all parameter values, given P' at each corner of the rates.

        If the system and P are finite, P is then nowhere singular, so it is positive everywhere if it is at one point.
        That is proven too, since a pole of a controller, where P changes sign, cancels in the inequality.
        """
        n, (rows, size) = self.states, system.shape
        state, spread = np.eye(n, size), np.eye(rows)
        weighted = system[n:, :].T @ (self._weight(rows - n, 1.0) / 2) @ spread[n:]
        half = self.supply(size, gain) / 2 - (weighted + state.T @ storage @ spread[:n] if n else weighted) @ system
        verdicts = itertools.chain(
            (prove_positive(half - state.T @ change @ state * 0.5, budget) for change in changes),
            (prove_finite(part, budget) for part in (system, minimize(storage))),
        )
        return next((verdict for verdict in verdicts if not verdict.proven), Verdict(True))
