"""The continuous image of a discrete uncertain system under the bilinear map. Every proof about it is one of the image.

The map is part of the assembly: docs/theory/assembly.md says what that assumes.
"""

from __future__ import annotations

import numpy as np

from ..common.errors import IllPosedError, NumericalError
from ..numerics.accurate import change_basis
from ..numerics.bilinear import h2_weight, image_matrix, increments
from ..numerics.enclosure import Enclosure, solve
from ..numerics.linear import Array, balance, rescale
from ..numerics.stability import is_stable, is_unstable, separating_basis
from .core import Lft, constant
from .system import UncertainSystem
from .variables import STATE

_MARGINAL = 1e-7
"""A pole this near to the circle is marginal if nothing is proven of it: rounding moves a double pole about as far."""


class MarginalPoleError(IllPosedError):
    """The nominal system has a pole on the unit circle, to within rounding, which its image could not show."""


def continuous_image(system: UncertainSystem) -> UncertainSystem:
    """Return the image of a discrete system, with the same quantities and signals, or raise `MarginalPoleError`.

    A case with a pole at z = -1 has an ill-posed image, and an ill-posed case has an image with a pole at 2/T. So a
    case is stable and well-posed exactly if its image is.
    """
    lft, states = system.discrete_realization, system.nstates
    lft = lft.grouped([STATE, *lft.variables])
    scale = balance(np.abs(lft.matrix[:states, :states]), states)
    matrix = _resolved_increments(rescale(lft.matrix, scale), states)
    try:
        mapped = image_matrix(matrix.center, states, system.dt)
    except IllPosedError:
        raise MarginalPoleError("the nominal system has a pole at z = -1") from None
    if states:
        _check_decided(matrix[:states, :states])
    quantities = system.quantities.values()
    return UncertainSystem(Lft(mapped, lft.channels), system.input_labels, system.output_labels, quantities)


def _check_decided(change: Enclosure) -> None:
    """Raise an error unless the system with this A - I is proven stable or unstable, with the map's rounding enclosed.

    That rounding could move a pole from the circle to the stable side, where a proof about the image would accept it.
    """
    image = solve(change + 2 * np.eye(len(change)), change)
    if is_stable(image) or is_unstable(image):
        return
    if np.abs(1 + np.linalg.eigvals(change.center)).max() > 1 - _MARGINAL:
        raise MarginalPoleError("the nominal system is not stable, or has a pole on the unit circle to within rounding")
    raise NumericalError(
        "the poles of the discrete system are too sensitive to rounding to tell whether it is stable. "
        "Give it as a product of factors, or in better states."
    )


def _resolved_increments(matrix: Array, states: int) -> Enclosure:
    """Enclose the `increments` of a system, in other states if the map would otherwise round its poles away.

    In a companion form, the distances of clustered poles from z = 1, or from z = -1, are differences of far larger
    entries. The states are changed with twice the digits, to ones in which they are not.
    """
    steps, identity = increments(matrix, states), -increments(0 * matrix, states)
    # This is exactly what rounding took from the differences. It is zero for entries of 1/2 or more.
    lost = matrix - (steps + identity)
    for distances in (steps, -matrix - identity):
        if (basis := separating_basis(distances[:states, :states])) is not None:
            return change_basis(steps, basis) + change_basis(lost, basis)
    return Enclosure(steps, np.abs(lost))


def with_h2_weight(image: UncertainSystem, period: float) -> UncertainSystem:
    """Return the continuous system that has, in every case, the H2 norm of the discrete one with this image."""
    channels = min(image.shape)
    weight = constant(h2_weight(channels, period)).closed(STATE, channels)
    lft = weight @ image.realization if channels == image.noutputs else image.realization @ weight
    return UncertainSystem(lft, image.input_labels, image.output_labels, image.quantities.values())
