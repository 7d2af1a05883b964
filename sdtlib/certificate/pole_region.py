"""A region for the poles of a system, and the check that they all lie in it.

Each side of the region is mapped to the imaginary axis, so that the proof is one of stability: a shift for the decay,
a rotation for the damping, and a Cayley transform for the frequency.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arguments import finite
from ..common.errors import InvalidValueError
from ..lft.core import Lft, diagonal, repeat
from ..lft.system import UncertainSystem
from ..lft.variables import STATE
from ..numerics.frozen import Frozen
from ..numerics.linear import Array
from .certificate import Certificate
from .family import Family
from .norms import Norm
from .pieces import Rejected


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
                "damping": (self.damping * size / -pole.real, slowing + growing if pole.imag else 0 * slowing),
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
        return [autonomous(matrix) for matrix in matrices]

    def check(self, system: UncertainSystem, certificates: Sequence[Certificate]) -> float:
        """Return the ratio that the certificates prove for this system, or raise `Rejected`."""
        self.check_system(system)
        ratio = certificates[0].size
        images = self.images(system, ratio) if self.damping < ratio < math.inf else []
        if len(images) != len(certificates):
            raise Rejected("there is not one certificate for each side of the pole region")
        for image, certificate in zip(images, certificates, strict=True):
            if certificate.norm != Norm("stability") or certificate.factor != 1:
                raise Rejected("a certificate is not about stability over the stated ranges")
            certificate.check_subject(Family.of(image)).check()
        return ratio


def autonomous(state_matrix: Lft) -> UncertainSystem:
    return UncertainSystem(diagonal([state_matrix, np.zeros((1, 1))]).closed(STATE, state_matrix.shape[0]))
