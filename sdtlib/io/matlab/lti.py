"""Reads MATLAB's `ss`, `tf` and `zpk` objects, as mat-io presents them, and what a `uss` has in common with them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.errors import FileError, IllPosedError
from ...lft.core import Lft
from ...lft.system import UncertainSystem, as_system, with_states_of, without_period
from ...lft.time_base import speaking_of_z
from ...numerics.linear import invert
from .values import number, numbers, state_matrices, text, texts

Properties = Mapping[str, Any]

LTI_CLASSES = ("ss", "tf", "zpk")


def read_lti(model: Any) -> UncertainSystem:
    data = model_data(model)
    if model.classname == "ss":
        lft = state_space(data)
        return with_states_of(UncertainSystem(lft, *signal_names(model), dt=sample_time(data, lft)))
    import control

    _check_no_delay(data)
    is_discrete = number(data["Ts"], "the sample time") != 0
    # Poles near z = 1 would be lost in the coefficients of a polynomial in z, so that of a zpk is one in z - 1.
    shift = float(is_discrete and model.classname == "zpk")
    if model.classname == "tf":
        above, below = (
            [[numbers(entry, "a coefficient").ravel() for entry in row] for row in data[key]] for key in ("num", "den")
        )
    else:
        gains = numbers(data["k"], "the gain")
        zeros, below = ([[_polynomial(np.ravel(entry) - shift) for entry in row] for row in data[key]] for key in "zp")
        above = [[gain * entry for gain, entry in zip(*row, strict=True)] for row in zip(gains, zeros, strict=True)]
    with speaking_of_z(is_discrete):
        lft = as_system(without_period(control.tf(above, below, is_discrete and not shift))).realization
    matrix = lft.matrix.copy()
    matrix[range(lft.states), range(lft.states)] += shift
    return UncertainSystem(Lft(matrix, lft.channels), *signal_names(model), dt=sample_time(data, lft))


def _polynomial(roots: Any) -> Any:
    return numbers(np.poly(roots), "a polynomial whose roots are not in conjugate pairs").ravel()


def model_data(model: Any) -> Properties:
    """Return the numbers of one model whose time is in seconds."""
    properties = model.properties
    if isinstance(properties["Data_"], np.ndarray):
        raise FileError("it holds an array of models. Save one of them, such as sys(:, :, 1).")
    if (unit := text(properties.get("TimeUnit_", ""))) not in ("", "seconds"):
        raise FileError(f"the model's time is in {unit}. Convert it with chgTimeUnit(sys, 'seconds').")
    data: Properties = properties["Data_"].properties
    return data


def signal_names(model: Any) -> tuple[list[str] | None, list[str] | None]:
    """Return the names of the inputs and of the outputs, or None where there are none."""
    inputs, outputs = (
        [name or f"{default}[{index}]" for index, name in enumerate(texts(model.properties.get(key, ())))] or None
        for key, default in (("InputName_", "u"), ("OutputName_", "y"))
    )
    return inputs, outputs


def sample_time(data: Properties, lft: Lft) -> float:
    """Return the period in seconds, or 0. MATLAB writes -1 where it is not specified, which suits only a gain."""
    period = number(data["Ts"], "the sample time")
    if period < 0 and lft.states:
        raise FileError("the model is discrete in time, but its sample time is not specified. Set its Ts in seconds.")
    return max(period, 0.0)


def _check_no_delay(data: Properties) -> None:
    delays = data["Delay"].flat[0]
    for kind in delays.dtype.names:
        if np.size(delays[kind]) if kind == "Internal" else numbers(delays[kind], "a delay").any():
            raise FileError(
                "the model has time delays. Replace them with pade, or with absorbDelay if it is discrete, "
                "or add them here with uncertain_delay."
            )


def state_space(data: Properties) -> Lft:
    _check_no_delay(data)
    a, b, c, d, e = (numbers(data[name], f"the matrix {name.upper()}") for name in "abcde")
    if e.size:
        try:
            inverse = invert(e)
        except IllPosedError:
            raise FileError("the model is a descriptor system with a singular E. Make it explicit first.") from None
        a, b = inverse @ a, inverse @ b
    return state_matrices(a, b, c, d)
