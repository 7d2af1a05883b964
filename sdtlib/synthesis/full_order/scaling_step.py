"""The step of mu-synthesis that improves the scalings, while it anticipates how the controller will answer.

Scalings that are best for a fixed controller leave the next controller little to gain, so plain alternation stalls.
But every ``T1 + T2 Q T3`` with a stable Q is the closed loop of some stabilising controller, where T1 is the present
loop, T2 the path from the controls and T3 that to the measurements. So Q, a sum of lags, is tuned with the scalings.
It is then dropped: the next controller does at least as well.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.optimize

from ...common.budget import Budget
from ...lft.core import Lft
from ...numerics.grids import pole_grid
from ...numerics.linear import Array, nonzero
from .multipliers import Multipliers
from .plant import GeneralizedPlant, frozen

_PER_DECADE = 8
_LAGS_PER_DECADE = 1.5
_MOST_COEFFICIENTS = 1500
_STEPS = 150


def _tapped(plant: GeneralizedPlant) -> GeneralizedPlant:
    """Return the plant with a copy of its controls and of its measurements that stays outside the loop."""
    rows, columns = (np.eye(size) for size in plant.lft.shape)
    left, right = np.vstack([rows, rows[plant.errors :]]), np.hstack([columns, columns[:, plant.disturbances :]])
    return GeneralizedPlant(left @ plant.lft @ right, plant.measurements, plant.controls)


class ScalingStep:
    def __init__(self, plant: GeneralizedPlant, controller: Lft, family: Multipliers, unknowns: Array) -> None:
        self._family, self._start = family, unknowns
        loop, n = frozen(_tapped(plant).loop(controller)), plant.errors
        poles = np.r_[loop.poles if loop.states else [-1], family.resonances(unknowns)]
        low, high = np.abs(poles).min(), np.abs(poles).max()
        decades = math.log10(high / low)
        self._frequencies = pole_grid(poles, _PER_DECADE, beyond=100, points=5)
        responses = loop.responses(self._frequencies)
        self._t1, self._t2, self._t3 = responses[:, :n, :n], responses[:, :n, n:], responses[:, n:, :n]
        self._shape = plant.controls, plant.measurements
        count = min(int(_LAGS_PER_DECADE * decades) + 2, _MOST_COEFFICIENTS // math.prod(self._shape))
        self._lags = 1 / (1 + 1j * self._frequencies[:, None] / np.r_[np.geomspace(low, high, count), math.inf])
        self._basis = self._whitened()

    def _whitened(self) -> Array:
        """Return coefficients of Q, as columns, that change the scaled loop by equal and orthogonal amounts."""
        d = self._family.d_matrices(self._start, self._frequencies)
        inverse = np.linalg.inv(d)
        left, right, lags = d @ self._t2, self._t3 @ inverse, self._lags
        factors = (
            lags.conj()[:, :, None] * lags[:, None],
            left.conj().swapaxes(1, 2) @ left,
            right.conj() @ right.swapaxes(1, 2),
        )
        gram = np.einsum("fkl,fab,fcd->kaclbd", *factors, optimize=True).real
        gram = gram.reshape(math.isqrt(gram.size), -1)
        units = np.sqrt(nonzero(np.diag(gram)))
        values, vectors = np.linalg.eigh(gram / np.outer(units, units))
        kept = values > 1e-9 * values[-1]
        return vectors[:, kept] / np.sqrt(values[kept]) / units[:, None]

    def _cost(self, x: Array, basis: Array, sharpness: float) -> tuple[float, Array]:
        unknowns, weights = np.split(x, [len(self._start)])
        q = (self._lags @ (basis @ weights).reshape(self._lags.shape[1], -1)).reshape(-1, *self._shape)
        responses = self._t1 + self._t2 @ q @ self._t3
        value, gradient, slope = self._family.cost(unknowns, self._frequencies, responses, sharpness)
        by_q = (self._t3 @ slope @ self._t2).swapaxes(1, 2).reshape(len(q), -1)
        return value, np.r_[gradient, (self._lags.T @ by_q).real.ravel() @ basis]

    def improved(self, sharpness: float, budget: Budget) -> tuple[Array, float]:
        """Return better scalings, and an estimate of the level that they allow."""

        def stop(_: Array) -> None:
            if budget.expired:
                raise StopIteration

        free = np.full(self._basis.shape[1], math.inf)
        start = np.r_[self._start, np.zeros(len(free))]
        basis = self._basis * math.exp(self._cost(start, self._basis, sharpness)[0] / 2)
        x = scipy.optimize.minimize(
            self._cost,
            start,
            (basis, sharpness),
            "L-BFGS-B",
            jac=True,
            bounds=scipy.optimize.Bounds(np.r_[self._family.low, -free], np.r_[self._family.high, free]),
            callback=stop,
            options={"maxiter": _STEPS, "maxfun": 2 * _STEPS, "maxcor": 30, "ftol": 1e-7},
        ).x
        return x[: len(self._start)], math.exp(self._cost(x, basis, 1e4)[0] / 2)
