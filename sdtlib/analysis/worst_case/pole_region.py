"""How far the poles of an uncertain system reach out of a region: a witness from a search, and a proof.

Each side of the region is mapped to the imaginary axis, so that the proof is one of stability.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...bounding.search import Search
from ...bounding.sweep import Target
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.norms import Case, Norm
from ...certificate.pieces import Rejected
from ...common.arguments import finite
from ...common.budget import Budget
from ...common.errors import IllPosedError, InvalidValueError
from ...lft.core import Lft, diagonal, repeat
from ...lft.system import UncertainSystem
from ...lft.variables import STATE
from ...numerics.frozen import Frozen
from ...numerics.linear import Array
from ...numerics.peaks import Band
from .gain import Bounds, WorstCase, search_all

_STABILITY = Norm("stability")
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Region:
    """The poles with a real part of at most `-decay`, at least this `damping`, and a size of at most `frequency`.

    The ratio of a stable pole is the largest of `decay` over its own, `damping` over its own, and its size over
    `frequency`. It is at most 1 inside the region.
    """

    decay: float = 0.0
    damping: float = 0.0
    frequency: float = math.inf

    def __post_init__(self) -> None:
        if finite(self.decay, "the decay") < 0 or not 0 <= finite(self.damping, "the damping") < 1:
            raise InvalidValueError("a pole region has a decay of at least 0, and a damping from 0 to below 1")
        if self.frequency != math.inf and finite(self.frequency, "the frequency") <= self.decay:
            raise InvalidValueError("the largest frequency of a pole region must be above its decay")
        if not (self.decay or self.damping or self.frequency < math.inf):
            raise InvalidValueError("a pole region needs a decay, a damping or a largest frequency")

    def check_system(self, system: UncertainSystem) -> None:
        if not system.nstates:
            raise InvalidValueError("the system has no poles")
        for name in (name for name in system.dynamics if name in system.repetitions):
            raise InvalidValueError(f"the uncertain dynamics {name} may have any stable poles, so no region holds them")

    def ratios(self, system: Frozen) -> list[tuple[str, float, float, Array]]:
        """Return the side, the pole's size, the ratio and its logarithm's gradient, for each side and stable pole."""
        found = []
        for pole, slope in zip(system.poles, system.pole_gradients(), strict=True):
            size, growing, slowing = float(abs(pole)), (slope / pole).real, -slope.real / pole.real
            sides = {
                "decay": (self.decay / -pole.real, slowing),
                "damping": (self.damping * size / -pole.real, (slowing + growing) * bool(pole.imag)),
                "frequency": (size / self.frequency, growing),
            }
            found += [(side, size, float(r), g) for side, (r, g) in sides.items() if r and pole.imag >= 0]
        return found

    def images(self, system: UncertainSystem, ratio: float) -> list[UncertainSystem]:
        """Return systems that are all stable exactly where every pole is stable with less than this `ratio`."""
        n = system.nstates
        a, identity = system.realization.opened(STATE)[:n, :n], np.eye(n)
        matrices = [a + self.decay / ratio * identity] if self.decay or not self.damping else []
        if self.damping:
            sine = self.damping / ratio
            cosine = math.sqrt(1 - sine**2)
            matrices.append(np.kron([[cosine, sine], [-sine, cosine]], identity) @ repeat(a, 2))
        if self.frequency < math.inf:
            radius = self.frequency * ratio
            matrices.append(((a * (1 / radius) - identity).inverse() * 2.0 + identity) * radius)
        return [_autonomous(matrix) for matrix in matrices]

    def check(self, system: UncertainSystem, certificates: Sequence[Certificate]) -> float:
        """Return the ratio that the certificates prove for this system, or raise `Rejected`."""
        self.check_system(system)
        ratio = certificates[0].size
        images = self.images(system, ratio) if self.damping < ratio < math.inf else []
        if len(images) != len(certificates):
            raise Rejected("there is not one certificate for each side of the pole region")
        for image, certificate in zip(images, certificates, strict=True):
            if certificate.norm != _STABILITY or certificate.factor != 1:
                raise Rejected("a certificate is not about stability over the stated ranges")
            certificate.check_subject(Family.of(image))
            certificate.check()
        return ratio


def _autonomous(state_matrix: Lft) -> UncertainSystem:
    return UncertainSystem(diagonal([state_matrix, np.zeros((1, 1))]).closed(STATE, state_matrix.shape[0]))


class _PoleSearch(Search):
    """Climbs the largest ratio. Like the H2 norm, that is one number for each case, with no peaks to follow."""

    def __init__(self, family: Family, region: Region, seed: int) -> None:
        super().__init__(family, family.ranges(), Norm("h2"), seed=seed)
        self._region = region

    def _measure(self, point: Array, band: Band) -> tuple[Case, Array]:
        _, size, ratio, gradient = max(self._region.ratios(self._stable(point)), key=lambda found: found[2])
        return self._note(Case(point, ratio, size)), ratio * gradient


class WorstPoles(WorstCase):
    """The largest ratio of any pole, over all parameter values."""

    def __init__(
        self,
        system: UncertainSystem,
        region: Region,
        target: Target,
        fixed: Mapping[str, float] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(system, replace(target, norm=_STABILITY), fixed, seed)
        self._region, self._seed, self._target = region, seed, replace(target, norm=_STABILITY)
        self._search = _PoleSearch(self._family, region, seed)
        self._search.visit(self._family.nominal)
        self._system = system.substitute(**{k: v for k, v in (fixed or {}).items() if k in system.quantities})
        self._attempts: dict[float, list[WorstCase]] = {}
        self._proven: tuple[float, tuple[Certificate, ...]] = math.inf, ()

    def prove(self, budget: Budget) -> None:
        """Prove a loose level first, so that there is a bound if time runs out, and then the one that is asked for."""
        with budget.spending():
            failed = 0.0
            for _ in range(_MOST_LEVELS):
                lower = self.case.value
                goal = self._target.level(lower)
                level = goal if goal > failed else lower + 4 * (failed - lower)
                if self.case.unstable or self._proven[0] <= level:
                    return
                if self._proven[0] == math.inf and self._family.is_uncertain and not failed:
                    level = max(level, 2 * lower)
                if not self._attempt(level, budget) and self.case.value < level:
                    failed = level
                budget.check()

    def _attempt(self, level: float, budget: Budget) -> bool:
        try:
            if level not in self._attempts:
                images = self._region.images(self._system, level)
                self._attempts[level] = [WorstCase(image, Target(_STABILITY, 1.0), seed=self._seed) for image in images]
        except IllPosedError:
            return False
        certificates: list[Certificate] = []
        for problem in self._attempts[level]:
            problem.prove(budget)
            bounds = problem.bounds()
            if bounds.stable is False:
                search_all([(self, [bounds.worst or {}])], budget, 0.5)
            if not bounds.stable:
                return False
            certificates += [replace(certificate, size=level) for certificate in bounds.certificates]
        self._proven = level, tuple(certificates)
        return True

    def bounds(self) -> Bounds:
        found = super().bounds()
        upper, certificates = self._proven
        if found.stable is False or not found.lower <= upper < math.inf:
            return found
        return Bounds(found.lower, upper, found.frequency, found.worst, True, certificates=certificates)
