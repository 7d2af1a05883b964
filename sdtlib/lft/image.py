"""The continuous image of a discrete uncertain system under the bilinear map. Every proof about it is one of the image.

The map is part of the assembly: docs/theory/assembly.md says what that assumes.
"""

from __future__ import annotations

import numpy as np

from ..common.errors import IllPosedError
from ..numerics.accurate import change_basis
from ..numerics.bilinear import h2_weight, image_matrix, increments
from ..numerics.enclosure import Enclosure, solve
from ..numerics.frozen import unstable_pole
from ..numerics.linear import Array
from ..numerics.stability import is_stable, separating_basis
from .core import Lft, constant
from .system import UncertainSystem
from .variables import STATE


class MarginalPoleError(IllPosedError):
    """The nominal system has a pole on the unit circle, to within rounding, which its image could not show."""


def continuous_image(system: UncertainSystem) -> UncertainSystem:
    """Return the image of a discrete system, with the same quantities and signals, or raise `MarginalPoleError`.

    A case with a pole at z = -1 has an ill-posed image, and an ill-posed case has an image with a pole at 2/T. So a
    case is stable and well-posed exactly if its image is.
    """
    lft, states = system.discrete_realization, system.nstates
    lft = lft.grouped([STATE, *lft.variables])
    matrix = increments(lft.matrix, states)
    # In a companion form at a high rate, the slow poles are differences of far larger entries. The map would round
    # them away, so the states are first changed, with twice the digits, to ones in which they are not.
    if (basis := separating_basis(matrix[:states, :states])) is not None:
        matrix = change_basis(matrix, basis).center
    try:
        mapped = image_matrix(matrix, states, system.dt)
    except IllPosedError:
        raise MarginalPoleError("the nominal system has a pole at z = -1") from None
    if states and unstable_pole(mapped[:states, :states]) is None and not _is_stable(matrix[:states, :states]):
        raise MarginalPoleError("the nominal system has a pole on the unit circle, to within rounding")
    return UncertainSystem(
        Lft(mapped, lft.channels), system.input_labels, system.output_labels, system.quantities.values()
    )


def _is_stable(change: Array) -> bool:
    """Whether the system with this A - I is proven stable, with the rounding of the map enclosed."""
    enclosed = Enclosure.rounded(change, 1)
    return is_stable(solve(enclosed + 2 * np.eye(len(change)), enclosed))


def with_h2_weight(image: UncertainSystem, period: float) -> UncertainSystem:
    """Return the continuous system that has, in every case, the H2 norm of the discrete one with this image."""
    channels = min(image.shape)
    weight = constant(h2_weight(channels, period)).closed(STATE, channels)
    lft = weight @ image.realization if channels == image.noutputs else image.realization @ weight
    return UncertainSystem(lft, image.input_labels, image.output_labels, image.quantities.values())
