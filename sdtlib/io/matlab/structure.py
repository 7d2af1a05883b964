"""The normalised form of an uncertain system as a plain MATLAB struct."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ...common.errors import FileError
from ...lft.normalized import UncertaintyBlock
from ...lft.system import NormalizedLft, UncertainSystem, join, with_period
from ...lft.time_base import read_period
from ...numerics.linear import Array
from .values import counts, number, numbers, state_matrices, text, texts

_MARK, _FORMAT = "sdtlib_format", 1
_DISCRETE_FORMAT = 2
"""A format of its own, so that a reader that knows no periods cannot take the system for a continuous one."""


def is_structure(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and _MARK in (value.dtype.names or ())


def to_structure(form: NormalizedLft) -> dict[str, Any]:
    """Return what `scipy.io.savemat` writes as the struct. Every number is a double, as MATLAB's arithmetic needs."""
    names = [field.name for field in fields(UncertaintyBlock)]
    blocks = np.empty((1, len(form.blocks)), [(name, object) for name in names])
    for index, block in enumerate(form.blocks):
        for name in names:
            value = getattr(block, name)
            blocks[name][0, index] = value if isinstance(value, str) else np.array(value, dtype=float, ndmin=2)
    return {
        _MARK: float(_DISCRETE_FORMAT if form.M.dt else _FORMAT),
        **{name: getattr(form.M, name) for name in "ABCD"},
        "Ts": float(form.M.dt),
        "blocks": blocks,
        "inputs": _cell(form.input_labels or ()),
        "outputs": _cell(form.output_labels or ()),
        **({"assumed_constant": _cell(form.assumed_constant)} if form.assumed_constant else {}),
    }


def _cell(labels: Sequence[str]) -> Array:
    return np.array(list(labels), dtype=object).reshape(-1, 1)


def read_structure(value: Array) -> UncertainSystem:
    record = value.flat[0]
    if (version := number(record[_MARK], _MARK)) not in (_FORMAT, _DISCRETE_FORMAT):
        raise FileError(f"it holds a system in format {version:g}, not in format {_FORMAT} or {_DISCRETE_FORMAT}")
    plant = state_matrices(*(numbers(record[name], f"the matrix {name}") for name in "ABCD"))
    blocks = [_read_block(entry) for entry in record["blocks"].ravel()]
    has_period = version == _DISCRETE_FORMAT or "Ts" in (value.dtype.names or ())
    period = read_period(number(record["Ts"], "the sample time")) if has_period else 0.0
    constants = texts(record["assumed_constant"]) if "assumed_constant" in (value.dtype.names or ()) else ()
    return with_period(join(plant, blocks, texts(record["inputs"]), texts(record["outputs"]), constants), period)


def _read_block(entry: Any) -> UncertaintyBlock:
    name = text(entry["name"])
    kind: Any = text(entry["kind"])
    (repetitions,) = counts(entry["repetitions"], f"the repetitions of {name}")
    low, high = map(float, numbers(entry["range"], f"the range of {name}").ravel())
    outputs, inputs = counts(entry["shape"], f"the shape of {name}")
    nominal, turn = (number(entry[key], f"the {key} of {name}") for key in ("nominal", "turn"))
    return UncertaintyBlock(name, kind, repetitions, nominal, (low, high), text(entry["unit"]), (outputs, inputs), turn)
