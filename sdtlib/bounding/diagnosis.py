"""Why scalings fail at one frequency, from the least level that they can prove there.

An LMI that only asks whether a level holds has many relaxed solutions once it fails, and the solver's lies in their
midst. The LMI for the least level has one: a mix of the two or three worst cases. That tells far better which
parameters are to blame, and where a bad case lies. Nothing here is part of a proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..numerics.linear import Array, adjoint, nonzero
from ..sdp import interior_point
from .scalings import STIFFNESS, Attempt, Question, failed_attempt

_ACCURACY = 0.03
"""The relative gap in the square of the level. With 0.1 the groups that are chosen from it are clearly worse."""
_SLIGHT = 1e-6
"""The cost of the scalings, relative to that of the level. It only keeps them finite."""
_AMPLE, _FAR = 0.97, 10.0
"""The search ends early once (least level / level asked for)² is clearly below the first, or above the second."""
_DIRECTIONS = 8
"""A relaxed solution seldom mixes more than three cases, so this many directions hold all that matters of it."""


@dataclass(frozen=True)
class Diagnosis:
    """An estimate of the least `level`, and the advice of its relaxed solution, as a failed `attempt`.

    `signals` holds the z and the w of the real parameters, in the leading directions of that solution.
    """

    level: float
    attempt: Attempt
    signals: Array

    def drawn_case(self, sizes: tuple[int, ...], random: np.random.Generator) -> Array:
        """Return the normalised point that fits a random motion of the relaxed solution best.

        This is the rounding of Goemans and Williamson (1995). The mean of a mix of cases may be harmless.
        """
        z, w = self.signals @ (random.normal(size=(self.signals.shape[-1], 2)) @ [1, 1j])
        owners = np.repeat(np.arange(len(sizes)), sizes)
        return np.clip(np.bincount(owners, (w * z.conj()).real) / nonzero(np.bincount(owners, np.abs(z) ** 2)), -1, 1)


def diagnose(question: Question, deadline: float = math.inf) -> Diagnosis | None:
    """Minimise the level. Return None if it is far above the one asked for, or if not even stability can be proven."""
    z, y, w, u = question.signals
    cost, start = question.cost_and_start(None)
    cost[:-1] *= _SLIGHT
    terms, offset = (adjoint(u) @ u)[None], -adjoint(y) @ y
    program = interior_point.Program(question.layout, w - z, w + z, terms, offset, cost, _SLIGHT * STIFFNESS)
    solution = interior_point.minimize(program, start, _ACCURACY, deadline, (_AMPLE, _FAR))
    square = float(solution.x[-1])
    if not (solution.remaining < 1e-3 and 0 < square < _FAR and np.isfinite(solution.dual).all()):
        return None
    values, vectors = np.linalg.eigh(solution.dual)
    directions = (vectors * np.sqrt(values.clip(0)))[:, -_DIRECTIONS:]
    signals = np.array([z, w])[:, : sum(question.sizes)] @ directions
    return Diagnosis(question.level * math.sqrt(square), failed_attempt(question, solution), signals)
