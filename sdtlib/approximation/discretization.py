"""Controllers in discrete time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..common.arguments import finite, read_choice
from ..common.errors import ImproperError, unknown_name
from ..common.guard import entry_point
from ..lft.control_law import ControlLaw
from ..lft.discretization import METHODS, Method, check_rule
from ..lft.expression import by_name
from ..lft.improper import as_fractions
from ..lft.realization import quantities_in
from ..lft.system import as_system

if TYPE_CHECKING:
    import control


@entry_point
def discretize(
    controller: Any,
    period: float,
    method: Method = "tustin",
    *,
    prewarp: float | None = None,
    values: Mapping[str, Any] | None = None,
) -> control.StateSpace:
    """Return a controller sampled every `period` seconds, with its tunables and parameters at `values`.

    "zoh" is exact at the samples for an input that is held between them. "tustin" keeps stability and the peak gain,
    and matches the response at zero frequency and at `prewarp`, in rad/s. "matched" moves each pole and zero p of a
    single channel to exp(p T). "backward" puts (1 - 1/z) / T for s. These are the rules of `SampledController`.
    A certificate for the continuous controller says nothing about the sampled one.

    Parameters
    ----------
    controller
        The system in continuous time. It may have more zeros than poles, as an ideal PD has, except with "zoh".
        Tustin's rule then gives it a pole at z = -1, so "backward" or "matched" is the better choice.
    period
        In seconds.
    method
        "tustin", "zoh", "matched" or "backward".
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
    import control

    read_choice(method, "the method", *METHODS)
    period, prewarp = (
        finite(period, "the period"),
        None if prewarp is None else finite(prewarp, "the prewarp frequency"),
    )
    check_rule(method, period, prewarp)
    try:
        system = as_system(controller).at(**(values or {}))
    except ImproperError:
        law, numbers = _improper(controller, values or {})
        lft = law.discrete(method, period, prewarp, numbers)
        inputs, outputs = getattr(controller, "input_labels", None), getattr(controller, "output_labels", None)
    else:
        lft = ControlLaw([as_system(system).realization]).discrete(method, period, prewarp, {}, scaled=False)
        inputs, outputs = system.input_labels, system.output_labels
    parts = (part.copy() for part in lft.parts)
    return control.ss(*parts, dt=period, inputs=inputs, outputs=outputs, remove_useless_states=False)


def _improper(controller: Any, values: Mapping[str, Any]) -> tuple[ControlLaw, dict[str, float]]:
    """Return a law with more zeros than poles, and a number for each of its quantities."""
    rows = [[above / below for above, below in row] for row in as_fractions(controller)]
    quantities = by_name(quantities_in(rows if hasattr(controller, "den") else controller))
    for name in values.keys() - quantities.keys():
        raise unknown_name("parameter or tunable", name, quantities)
    return ControlLaw([rows]), {name: each.read(values.get(name, each.nominal)) for name, each in quantities.items()}
