"""A fingerprint of what a model was built from."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy

from ..blocks.record import Record
from ..lft.expression import Expression, Quantity
from ..lft.system import UncertainSystem
from ..lft.variables import Variable


def _prints_in_full(expression: Expression) -> bool:
    """Whether the 6 digits with which it is printed give each of its numbers back."""
    numbers = expression.formula.atoms(sympy.Number)
    return all(n.is_Rational and sympy.Rational(str(sympy.Float(n, 6))) == n for n in numbers)


def _contents(system: UncertainSystem) -> list[Any]:
    lft = system.discrete_realization if system.dt else system.realization
    channels = [(c.quantity, c.turn, c.index) if isinstance(c, Variable) else str(c) for c in lft.channels]
    return [system.dt, lft.shape, lft.matrix, channels]


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, Record):
        yield from _pieces([type(value).__name__, *value])
    elif isinstance(value, Quantity):
        yield repr((type(value).__name__, value.name, value.nominal, value.range)).encode()
    elif isinstance(value, Expression) and not _prints_in_full(value):
        yield sympy.srepr(value.formula).encode()
    elif isinstance(value, UncertainSystem):
        yield from _pieces(_contents(value))
    elif isinstance(value, Mapping | tuple | list):
        yield b"[%d" % len(value)
        for entry in value.items() if isinstance(value, Mapping) else value:
            yield from _pieces(entry)
    elif isinstance(value, np.ndarray) or hasattr(value, "toarray"):
        yield np.ascontiguousarray(value if isinstance(value, np.ndarray) else value.toarray(), float).tobytes()
    else:
        yield ascii(value).encode()


def digest(content: Any) -> str:
    """Return the SHA-256 of nested records, lists, arrays and plain values."""
    return hashlib.sha256(b",".join(_pieces(content))).hexdigest()
