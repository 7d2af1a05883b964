"""Steady-state covariances under white noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..bounding.half_plane import HalfPlane
from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..lft.system import as_system
from ..numerics.equations import gramian
from ..numerics.frozen import unstable_pole
from ..numerics.linear import Array


def stationary(system: Any, /, **values: Any) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D of a system at the given values, which must be stable there."""
    frozen = as_system(system).at(**values)
    if (pole := unstable_pole(frozen.A)) is not None:
        raise InvalidValueError(f"there is no steady state: the system has a pole at {pole:.4g}")
    return frozen.A, frozen.B, frozen.C, frozen.D


@entry_point
def covariance(system: Any, /, **values: Any) -> Array:
    """Return the steady-state covariance matrix of the outputs, when each input is unit white noise.

    Quantities that `values` does not name stay nominal. An entry is infinite if noise reaches both outputs directly.
    The noise of a discrete system has independent samples of variance 1, so every entry is finite.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    values
        Values of parameters and tunables by name, in SI. The others stay nominal.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> sdt.covariance(sdt.tf([2], [1, sdt.Parameter("pole", 1, percent=50)]), pole=0.5).round(9)
    array([[4.]])
    """
    system = as_system(system, discrete=True)
    if system.dt:
        case = system.at(**values)
        system, values = HalfPlane(case).system("h2"), {}
        if unstable_pole(system.at().A) is not None:
            raise InvalidValueError(
                f"there is no steady state: the system has a pole at z = {max(case.poles(), key=abs):.4g}"
            )
    a, b, c, d = stationary(system, **values)
    direct = d @ d.T
    return np.where(direct == 0, c @ gramian(a, b) @ c.T, np.copysign(np.inf, direct))
