"""Controllers in discrete time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..common.arguments import finite, read_choice
from ..common.errors import IllPosedError, InvalidValueError
from ..common.guard import entry_point
from ..lft.system import as_system
from ..numerics.linear import invert

if TYPE_CHECKING:
    import control


@entry_point
def discretize(
    controller: Any,
    period: float,
    method: Literal["tustin", "zoh"] = "tustin",
    *,
    prewarp: float | None = None,
    values: Mapping[str, Any] | None = None,
) -> control.StateSpace:
    """Return a controller sampled every `period` seconds, with its tunables and parameters at `values`.

    "zoh" is exact at the samples for an input that is held between them. "tustin" keeps stability and the peak gain,
    and matches the response at zero frequency and at `prewarp`, in rad/s. A certificate for the continuous
    controller says nothing about the sampled one.

    Parameters
    ----------
    controller
        The system in continuous time.
    period
        In seconds.
    method
        "tustin" or "zoh".
    prewarp
        A frequency below that of Nyquist, in rad/s.
    values
        Values of parameters and tunables by name, in SI. The others stay nominal.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> discretize(sdt.tf([1], [1, 1]), 0.1, "zoh").A.round(6)
    array([[0.904837]])
    """
    read_choice(method, "the method", "tustin", "zoh")
    period = finite(period, "the period")
    if period <= 0:
        raise InvalidValueError(f"the period must be above 0 s, not {period:g}")
    if prewarp is not None:
        if method != "tustin":
            raise InvalidValueError("only the method 'tustin' takes a prewarp frequency")
        if not 0 < finite(prewarp, "the prewarp frequency") < math.pi / period:
            raise InvalidValueError(
                f"the prewarp frequency must lie between 0 and the Nyquist frequency, {math.pi / period:g} rad/s"
            )
    system = as_system(controller).at(**(values or {}))
    if method == "tustin":
        rate = 2 / period if prewarp is None else prewarp / math.tan(prewarp * period / 2)
        diagonal = rate * np.eye(system.nstates)
        try:
            invert(diagonal - system.A, diagonal + np.abs(system.A))
        except IllPosedError:
            raise IllPosedError(f"Tustin's rule sends the pole at {rate:g} to infinity. Change the period.") from None
    with np.errstate(all="ignore"):
        sampled = system.sample(period, method, prewarp_frequency=prewarp)
    if not (np.isfinite(sampled.A).all() and np.isfinite(sampled.B).all()):
        raise InvalidValueError(f"an unstable pole overflows within one period of {period:g} s")
    return sampled
