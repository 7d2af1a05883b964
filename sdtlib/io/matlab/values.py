"""Numbers and texts, out of the arrays in which MATLAB keeps everything."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ...common.errors import FileError
from ...lft.core import Lft, constant
from ...lft.variables import STATE
from ...numerics.linear import Array


def numbers(value: Any, what: str) -> Array:
    array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
    if array.dtype.kind not in "biufc" or np.iscomplex(array).any():
        raise FileError(f"{what} must be real")
    return np.array(array.real, dtype=float, ndmin=2)


def number(value: Any, what: str) -> float:
    array = numbers(value, what)
    if array.size != 1:
        raise FileError(f"{what} must be one number, not {array.size}")
    return float(array.item())


def counts(value: Any, what: str) -> list[int]:
    entries = numbers(value, what).ravel()
    if not all(entry.is_integer() and entry >= 0 for entry in entries):
        raise FileError(f"{what} must be whole and not negative")
    return [int(entry) for entry in entries]


def texts(value: Any) -> list[str]:
    """Return the texts of a string array or of a cell array. An empty entry gives an empty text."""
    return [text(item) if isinstance(item, np.ndarray) else _string(item) for item in np.asarray(value).ravel()]


def text(value: Any) -> str:
    return "".join(texts(value))


def _string(item: Any) -> str:
    return str(item) if isinstance(item, str) else ""


def state_matrices(a: Array, b: Array, c: Array, d: Array) -> Lft:
    """Return a state space as an LFT. With no states, the sizes of the empty matrices do not matter."""
    if not (a.size or b.size or c.size):
        return constant(d)
    n = len(a)
    if (a.shape, b.shape, c.shape) != ((n, n), (n, d.shape[1]), (len(d), n)):
        raise FileError(f"the sizes of A, B, C and D do not fit: {a.shape}, {b.shape}, {c.shape} and {d.shape}")
    return constant(np.block([[a, b], [c, d]])).closed(STATE, n)
