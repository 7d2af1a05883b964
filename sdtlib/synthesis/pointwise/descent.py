"""Lowers a smooth maximum of many gains, by damped Gauss-Newton steps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.special

from ...numerics.linear import Array
from .controller import Structure
from .pool import Pool

_STEPS = 5
"""After so many, the samples are out of date, and a search gains more than a further step."""
_ATTEMPTS = 8
_SUFFICIENT = 0.2
"""A step must gain this share of what its slope promises."""


class Descent:
    """The merit is the logarithm of the p-norm of all singular values of all samples, where p is `sharpness`.

    A step is damped by how much it changes the closed loops' responses. So it matters little how the controller is
    written, and it stays near the design for which the samples were found.
    """

    def __init__(self, structure: Structure, pools: Sequence[Pool], low: Array, high: Array) -> None:
        self._structure, self._pools, self._low, self._high = structure, pools, low, high
        self.sharpness = 1.0

    def gains(self, x: Array) -> list[Array]:
        controller = self._structure.at(x)
        return [pool.loops(controller).gains.ravel() for pool in self._pools]

    def merit(self, x: Array) -> float:
        return self._merit_of(np.concatenate(self.gains(x)))

    def _merit_of(self, gains: Array) -> float:
        return float(scipy.special.logsumexp(self.sharpness * np.log(gains))) / self.sharpness

    def _model(self, x: Array) -> tuple[float, Array, Array, Array]:
        """Return the merit, its gradient, its curvature if each logarithm were linear, and the metric of steps."""
        controller = self._structure.at(x)
        loops = [pool.loops(controller) for pool in self._pools]
        gains = np.concatenate([each.gains.ravel() for each in loops])
        changes = np.concatenate([each.changes() for each in loops])
        weights = scipy.special.softmax(self.sharpness * np.log(gains))
        slopes = changes.real / gains[:, None]
        gradient = weights @ slopes
        curvature = self.sharpness * ((slopes - gradient).T * weights) @ (slopes - gradient)
        # Half of the metric is for the samples that hold the design, and half for all alike.
        changes *= np.sqrt(weights + 1 / len(weights))[:, None] / gains.max()
        metric = (changes.conj().T @ changes).real
        # Tunables may be redundant, or have no effect as yet.
        ridge = 1e-4 * np.diag(metric) + 1e-9 * np.diag(metric).mean() + 1e-300
        return self._merit_of(gains), gradient, curvature, metric + np.diag(ridge)

    def run(self, x: Array, least_damping: float) -> Array:
        damping = least_damping
        for _ in range(_STEPS):
            merit, gradient, curvature, metric = self._model(x)
            is_free = np.where(gradient > 0, x > self._low, x < self._high)
            for _ in range(_ATTEMPTS):
                step = np.zeros(len(x))
                matrix = (curvature + damping * metric)[np.ix_(is_free, is_free)]
                step[is_free] = -np.linalg.solve(matrix, gradient[is_free])
                trial = np.clip(x + step, self._low, self._high)
                if self.merit(trial) < merit + _SUFFICIENT * min(float(gradient @ (trial - x)), 0):
                    x, damping = trial, max(damping / 3, least_damping)
                    break
                damping *= 4
            else:
                break
        return x
