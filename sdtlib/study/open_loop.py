"""The open loop at a signal of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..analysis.open_loop.loop import OpenLoop, loop_of_diagram
from ..common.errors import InvalidValueError, unknown_name
from ..common.guard import entry_point
from ..diagram.hybrid import CutTransfer
from ..diagram.model import Model


@entry_point
def open_loop(model: Model, at: str | Sequence[str], values: Mapping[str, float | str] | None = None) -> OpenLoop:
    """Break the loops of a model at a signal, and return them for negative feedback, with true delays and sampling.

    At a sampled block, or at a signal through which all of its output passes, this is the exact discrete loop, up to
    the Nyquist frequency. Elsewhere in a sampled loop a sine comes back with aliases. The response is then that at the
    sine's own frequency, while `crossovers` still gives the margins of the exact loop.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it. With configurations, the first is taken; `configurations` has each.
    at
        A signal, a channel such as ``"torque[1]"``, or a list of them.
    values
        Values of tunables, and of parameters that are to be held, in SI or as texts with a unit.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> law = sdt.SampledController(input="r - y", value=1, period=0.5)
    >>> model = sdt.Model({"law": law, "y": sdt.Transfer(input="law", value="1/s")}, inputs={"r": 1})
    >>> print(sdt.crossovers(sdt.open_loop(model, "law")))
    law[0] at 1.011 rad/s: phase margin +75.52 deg
    law[0] at 6.283 rad/s: gain margin +12.04 dB
    """
    if not isinstance(model, Model):
        raise InvalidValueError(f"this must be a Model, not {model!r}", ("model",))
    if not isinstance(values, Mapping | None):
        raise InvalidValueError("this must be a mapping from names to values", ("values",))
    for name in (values or {}).keys() - model.quantities.keys():
        raise unknown_name("parameter or tunable", name, model.quantities)
    held = {name: tunable.initial for name, tunable in model.tunables.items()}
    held |= {name: model.quantities[name].read(value) for name, value in (values or {}).items()}
    loop = CutTransfer(model, at, at).loop(held)
    return loop_of_diagram(loop, model.channels(at), lambda: model.system(at, at).substitute(**held))
