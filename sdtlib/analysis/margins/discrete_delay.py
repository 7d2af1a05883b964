"""The search for the least delay that destabilises a discrete loop.

In the bilinear image, a delay is the factor exp(-j w τ) with w the true frequency, which is below the warped one. No
causal rational system has that phase. So the search for a continuous delay in the image only suggests where to start,
as do the gaps of the proof, and the exact condition for a root on the unit circle is solved from there.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np
import scipy.optimize

from ...bounding.bounds import named_case
from ...bounding.perturbation import iterate
from ...certificate.family import Box
from ...certificate.norms import Case
from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...lft.system import UncertainSystem
from ...numerics.bilinear import unwarped
from ...numerics.blocks import split_blocks
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array, nonzero
from .witness import Witness, WitnessSearch

_ROOT = 1e-9
"""A return difference this small counts as singular. The solver gets to about 1e-12."""
_POWER_STEPS = 25
_MOST_STEPS = 60
_REACH = 5.0
"""From one start, the logarithms of the frequency and of the delay change by at most this much."""
_LONGER = 1e-7
"""Where uncertain dynamics destabilise, their loop gain is aimed this far above 1, so that it ends at 1 or more."""


class DiscreteDelaySearch(WitnessSearch):
    """Looks for witnesses in the image of a discrete sensitivity. Delays are true ones; frequencies are warped."""

    def __init__(self, image: UncertainSystem, budget: Budget, seed: int, period: float) -> None:
        super().__init__(image, "delay", budget, seed)
        self._period, self._continuous = period, WitnessSearch(image, "delay", budget, seed)

    def run(self, start: float, effort: float = 1.0) -> None:
        search = self._continuous
        search.budget = self.budget
        try:
            search.run(start, effort)
        finally:
            if found := search.best:
                frequency = found.frequency or 0.0
                stretch = frequency / unwarped(frequency, self._period) if found.extent and frequency else 1.0
                self.best = replace(found, extent=found.extent * stretch, change=found.change * stretch)
        if self.best and self.best.extent and self.best.frequency:
            self._descend(self.base.array(self.best.values), self.best.change, self.best.frequency)

    def probe(self, parameters: Box, point: Array, changes: Box, start: Array, frequency: float) -> bool:
        before, point = self.extent, parameters.clip(point)
        if self._is_unstable(point) or (math.isinf(frequency) and self._fails_with_any_delay(point)):
            return True
        frequency = float(np.clip(frequency, 1 / self.extents[-1], 1 / self.extents[0]))
        self._descend(point, start * frequency / unwarped(frequency, self._period), frequency)
        return self.extent < before

    def _descend(self, point: Array, delays: Array, frequency: float) -> None:
        """Move the parameters, the delays and the frequency to a nearby root with the least longest delay."""
        if not delays.max() > 0:
            return
        ranges, count = self.base.ranges(), len(point)

        def unpacked(x: Array) -> tuple[Array, Array, float]:
            moved = ranges.clip(ranges.center + ranges.radius * x[:count])
            return moved, x[count:-2].clip(0, 1) * delays.max() * math.exp(x[-2]), frequency * math.exp(x[-1])

        def singularity(x: Array) -> Array:
            determinant = self._determinant(*unpacked(x))
            return np.array([determinant.real, determinant.imag])

        def excess(x: Array) -> float:
            return 1 - (1 + _LONGER) / (abs(self._worst_dynamics(*unpacked(x))[0]) + 1e-300)

        first = np.r_[(point - ranges.center) / nonzero(ranges.radius), delays / delays.max(), 0, 0]
        bounds = [(-1.0, 1.0)] * count + [(0.0, 1.0)] * len(delays) + [(-_REACH, _REACH)] * 2
        conditions = [{"type": "ineq", "fun": excess}] if self.base.extra else []
        for condition in [*conditions, {"type": "eq", "fun": singularity}]:
            with contextlib.suppress(IllPosedError, np.linalg.LinAlgError):
                found = scipy.optimize.minimize(
                    lambda x: x[-2],
                    first,
                    jac=lambda x: np.eye(len(x))[-2],
                    method="SLSQP",
                    bounds=bounds,
                    constraints=condition,
                    options={"maxiter": _MOST_STEPS, "ftol": 1e-12},
                )
                if np.isfinite(found.x).all():
                    self._consider(*unpacked(found.x))

    def _loop(self, point: Array, delays: Array, frequency: float) -> Array:
        """Return the response of the case, in which closing the last channels by 1 puts the delays into the loop."""
        self.budget.check()
        extra, response = self.base.extra, frequency_response(*self.base.at(point).parts, frequency)
        response[extra:, extra:] -= np.eye(len(delays))
        response[extra:] *= np.expm1(-1j * unwarped(frequency, self._period) * delays)[:, None]
        return response

    def _determinant(self, point: Array, delays: Array, frequency: float) -> complex:
        loop = self._loop(point, delays, frequency)[self.base.extra :, self.base.extra :]
        return complex(np.linalg.det(np.eye(len(loop)) - loop))

    def _worst_dynamics(self, point: Array, delays: Array, frequency: float) -> tuple[complex, Array]:
        """Return the largest eigenvalue that uncertain dynamics give their loop, and those dynamics."""
        n, loop = self.base.extra, self._loop(point, delays, frequency)
        seen = loop[:n, :n] + loop[:n, n:] @ np.linalg.solve(np.eye(len(delays)) - loop[n:, n:], loop[n:, :n])
        delta = iterate(seen[None], self.base.blocks, 1.0, _POWER_STEPS)[0]
        roots = np.linalg.eigvals(seen @ delta)
        return complex(roots[np.abs(roots).argmax()]), delta

    def _consider(self, point: Array, delays: Array, frequency: float) -> None:
        """Keep a point as the witness, if it is better and does have a root on the unit circle."""
        if not delays.max() < self.extent:
            return
        blocks: tuple[Array, ...] = ()
        if not abs(self._determinant(point, delays, frequency)) <= _ROOT:
            if not self.base.extra:
                return
            root, delta = self._worst_dynamics(point, delays, frequency)
            if not abs(root) >= 1:
                return
            blocks = split_blocks(self.base.blocks, delta / root)
        values = named_case(self.base, Case(point, math.inf, frequency, True, blocks))
        self.best = Witness(float(delays.max()), frequency, values, delays)
