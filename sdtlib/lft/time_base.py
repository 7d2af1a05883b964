"""Which time base operands have, and whether they may be joined.

A period of 0 means continuous time. The algebra of LFTs is the same whether a state channel stands for 1/s or for 1/z.
So an operation first agrees on one period, then works with s in the place of z, and gives its result that period.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..common.errors import ImproperError, InvalidValueError, WiringError
from ..common.units import read_measurement
from .expression import Expression

_SAME_PERIOD = 1e-12
"""Periods this close, as a share of their size, differ by rounding alone, as 0.3 and 3 * 0.1 do."""


def read_period(dt: Any) -> float:
    """Return a sampling period in seconds, or 0 for continuous time."""
    if isinstance(dt, bool):
        raise InvalidValueError(f"dt is the sampling period in seconds, or 0 for continuous time, not {dt}")
    period = read_measurement(dt, "the sampling period dt", "s")[0]
    if period < 0:
        raise InvalidValueError(f"the sampling period dt must be above zero, or 0 for continuous time, not {dt}")
    return period


def continuous_only(dt: float) -> InvalidValueError:
    """Return the error of code that takes no discrete system."""
    return InvalidValueError(
        f"the system is discrete in time (dt = {dt:g} s), and only continuous-time systems can be used here"
    )


def common_period(*operands: Any, given: float | None = None) -> float:
    """Return the period that the operands share with each other and with the one `given`, or refuse to mix them.

    A static gain fits any time base, and its own counts only if nothing else has one. An expression in z, and a
    python-control system with ``dt=True``, take the period of the others.
    """
    periods = [] if given is None else [given]
    static_periods, needs_period = [], False
    for operand in _flattened(operands):
        period = _period(operand)
        if _is_static(operand):
            static_periods.append(period or 0.0)
        elif period is None:
            needs_period = True
        else:
            periods.append(period)
    for other in periods[1:]:
        if not math.isclose(other, periods[0], rel_tol=_SAME_PERIOD):
            raise _mixed(_in_words(periods[0]), _in_words(other))
    period = periods[0] if periods else max(static_periods, default=0.0)
    if needs_period and not period:
        if periods:
            raise _mixed(_in_words(0.0), "discrete time")
        raise InvalidValueError(
            "a discrete system, or a function of z, needs its sampling period. Give it as in sdt.tf(value, dt=0.1)."
        )
    return period


@contextmanager
def speaking_of_z(dt: float) -> Iterator[None]:
    """If the period is not 0, say in the terms of discrete time that a function has more zeros than poles."""
    try:
        yield
    except ImproperError as error:
        if not dt:
            raise
        raise ImproperError(
            "the function of z has more zeros than poles, so it is not causal: its output needs future inputs. "
            "Delay it, by dividing by z.",
            error.place,
        ) from None


def _flattened(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        for entry in value:
            yield from _flattened(entry)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield value.item()
    else:
        yield value


def _period(operand: Any) -> float | None:
    """Return the period of a system or an expression; None if it is discrete and does not say how fast."""
    if isinstance(operand, Expression):
        return None if operand.is_discrete else 0.0
    dt = getattr(operand, "dt", None)
    return None if dt is True else read_period(dt or 0.0)


def _is_static(operand: Any) -> bool:
    if isinstance(operand, Expression):
        return not operand.is_dynamic
    if not hasattr(operand, "ninputs"):
        return True
    if hasattr(operand, "den"):
        return all(len(polynomial) == 1 for rows in (operand.num, operand.den) for row in rows for polynomial in row)
    # Uncertain dynamics have no time base until they are given one, and then they keep it.
    if operand.dt and getattr(operand, "dynamics", None):
        return False
    return getattr(operand, "nstates", None) == 0


def _in_words(period: float) -> str:
    return f"discrete time with dt = {period:.13g} s" if period else "continuous time"


def _mixed(first: str, second: str) -> WiringError:
    return WiringError(
        f"cannot mix time bases: {first}, and {second}. Bring the systems to one period with `discretize`, "
        "or join them in a model with a sampled_controller block."
    )
