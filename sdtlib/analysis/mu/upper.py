"""The least upper bound on mu that D,G scalings prove.

If ``level² D - M* D M + j (G M - M* G)`` is positive, with D > 0, then mu is below `level` (Fan, Tits and Doyle
1991). `diagonal` and `repeated` go straight to the best scalings. Where they fail, a slower, surer descent takes over.
Each step finds central scalings for a trial level, and reads off the lower level that they in fact prove. That gain
vanishes at the optimum, so its secant tells where to try next.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np
import scipy.linalg

from ...bounding.scalings import prove_level
from ...common.budget import check_time
from ...numerics.enclosure import Enclosure
from ...numerics.linear import Array
from ...numerics.positivity import is_positive_definite
from .structure import Structure

NEGLIGIBLE = 1e-5
"""A level so near zero, for a matrix whose largest entries are near 1, that only quick gains are worth having."""

_MOST_TRIALS = 80


def proves(structure: Structure, inputs: Enclosure, outputs: Enclosure, d: Array, g: Array, level: float) -> bool:
    """Whether ``level² w* D w - z* D z + j (w* G z - z* G w)`` is positive for w = inputs x and z = outputs x.

    D and G are first given the exact form that a proof needs.
    """
    d, g = (structure.commuting(scaling + scaling.conj().T) / 2 for scaling in (d, g))
    g[structure.reals :] = 0
    cross = inputs.H @ (1j * g @ outputs)
    form = inputs.H @ (d @ inputs) * level * level - outputs.H @ (d @ outputs) + cross + cross.H
    return bool(is_positive_definite(d) and is_positive_definite(form))


class UpperBound:
    """`level` is proven at any moment, by D = R* R and G = R* g R.

    Only R is held, and the check is made on R M R⁻¹, since D itself is often singular to rounding.
    """

    def __init__(self, matrix: Array, structure: Structure) -> None:
        self._matrix, self._structure = matrix, structure
        self._identity = np.eye(len(matrix), dtype=complex)
        self._factor = self._inverse = self._identity
        self._scaled, self._g, self.level = matrix, 0 * self._identity, math.inf
        self._adopt(self._factor, self._g, 2 * float(np.linalg.norm(matrix)))

    def offer(self, factor: Array, g: Array, level: float, accuracy: float) -> None:
        """Keep scalings that claim `level` if they pass the check, within `accuracy` of it or else higher."""
        wanted = max(level * (1 + accuracy), NEGLIGIBLE**2)
        with contextlib.suppress(np.linalg.LinAlgError):
            for trial in (wanted, 1.02 * wanted, self.level):
                if self._adopt(factor, g, trial):
                    return

    def _adopt(self, factor: Array, g: Array, trial: float) -> bool:
        """Keep the scalings with the lowest level up to `trial` that passes the check."""
        factor = self._structure.commuting(factor / np.abs(factor).max())
        inverse = scipy.linalg.lapack.ztrtri(factor)[0]
        inputs, outputs = Enclosure(factor) @ inverse, Enclosure(factor) @ self._matrix @ inverse
        least = min(math.sqrt(max(np.linalg.eigvalsh(_excess(outputs.center, g))[-1], 0.0)), trial)
        levels = [least + share * (trial - least) for share in (0, 1e-11, 1e-7, 1e-4, 0.01, 0.3, 1)]
        for level in levels[int(least > 0) :]:
            if level < self.level and proves(self._structure, inputs, outputs, self._identity, g, level):
                self._factor, self._inverse, self._g, self.level = factor, inverse, g, level
                self._scaled = outputs.center
                self._is_at_rounding = level > max(1.001 * least, trial / 50)
                return True
        return False

    def _attempt(self, trial: float) -> bool:
        sizes, blocks = self._structure.sizes, self._structure.blocks
        with contextlib.suppress(np.linalg.LinAlgError):
            if found := prove_level(self._scaled / trial, sizes, 0.0, 1.0, None, blocks).multiplier:
                change = np.linalg.cholesky(found.d).conj().T
                inverse = scipy.linalg.lapack.ztrtri(change)[0]
                return self._adopt(change @ self._factor, trial * inverse.conj().T @ found.g @ inverse, trial)
        return False

    def descend(self, accuracy: float, deadline: float) -> None:
        """Lower the level to within `accuracy` of the optimum."""
        failed, gains, guess = 0.0, list[tuple[float, float]](), 0.0
        for _ in range(_MOST_TRIALS):
            last = self.level / (1 + accuracy)
            if last < NEGLIGIBLE and (self._is_at_rounding or last < NEGLIGIBLE**2):
                return
            check_time(deadline)
            trial = min(guess or self.level / 2, last)
            if self._attempt(trial):
                gains.append((trial, trial - self.level))
                failed = failed if failed < self.level else 0.0
                guess = self._next_trial(gains, failed)
            elif trial == last:
                return
            else:
                # A failure far from the last scalings may be numerical, so only one right beside them ends the descent.
                failed, guess = trial, last

    def _next_trial(self, gains: list[tuple[float, float]], low: float) -> float:
        """Aim a little above the optimum, since a failure takes longer than a success and teaches less."""
        if len(gains) > 1 and gains[-2][1] > gains[-1][1]:
            (far, large), (near, small) = gains[-2:]
            root = near - small * (far - near) / (large - small)
            if low < root < self.level:
                return root + (self.level - root) / 10
        return max(math.sqrt(max(low, self.level / 100) * self.level), self.level - 3 * gains[-1][1])

    def critical_inputs(self, count: int) -> Array:
        """Return, as columns, the inputs of the matrix at which the inequality is tightest, the tightest first."""
        return self._inverse @ np.linalg.eigh(_excess(self._scaled, self._g))[1][:, ::-1][:, :count]


def _excess(matrix: Array, g: Array) -> Array:
    cross = 1j * g @ matrix
    return matrix.conj().T @ matrix - cross - cross.conj().T
