"""Whether two blocks, requirements or values say the same, however each was written."""

from __future__ import annotations

import math
import os
import random
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from ..blocks.record import Record
from ..common.units import dimension_of
from ..lft.expression import Expression, Quantity
from ..lft.system import UncertainSystem
from .subsystem import Subsystem

_ROUNDED = 1e-12
"""How far apart the values of two expressions may be, as a share: a long coefficient is rounded to a double in text."""
_NORMALISED = 1e-8
"""The same for two systems, whose matrices pass through the normalised form and its reduction."""


def same(first: Any, second: Any) -> bool:
    """Compare nested records, mappings, lists and values. Numbers must be equal, and functions equal to rounding."""
    if first is second:
        return True
    if isinstance(first, Record) and isinstance(second, Record):
        keys = set(type(first).model_fields)
        if isinstance(first, Subsystem) and isinstance(second, Subsystem):
            # An argument that only one has was passed to its blocks, and they are compared. Sums name those of both.
            keys.remove("arguments")
            if not all(
                same(first.arguments[k], second.arguments[k]) for k in first.arguments.keys() & second.arguments
            ):
                return False
        return type(first) is type(second) and all(same(getattr(first, key), getattr(second, key)) for key in keys)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    if isinstance(first, Quantity) and isinstance(second, Quantity):
        return first == second and _same_unit(first.unit, second.unit)
    if isinstance(first, Expression) or isinstance(second, Expression):
        return _same_function(first, second)
    if isinstance(first, UncertainSystem) and isinstance(second, UncertainSystem):
        return _same_system(first, second)
    if isinstance(first, Path) and isinstance(second, Path):
        return os.path.realpath(first) == os.path.realpath(second)
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return bool(first == second) and _same_unit(getattr(first, "unit", ""), getattr(second, "unit", ""))


def _same_unit(first: str, second: str) -> bool:
    if first == second or not (first and second):
        return first == second
    return dimension_of(first.removeprefix("1")) == dimension_of(second.removeprefix("1"))  # 1/s is held as /s.


def _same_function(first: Any, second: Any) -> bool:
    """Compare at random points: rational functions that agree there agree everywhere."""
    if not all(isinstance(each, Expression | float | int) for each in (first, second)):
        return False
    formulas = [each.formula if isinstance(each, Expression) else sympy.Float(each) for each in (first, second)]
    known = [each.quantities if isinstance(each, Expression) else {} for each in (first, second)]
    if not all(same(known[0][name], known[1][name]) for name in known[0].keys() & known[1].keys()):
        return False
    if formulas[0] == formulas[1]:
        return True
    generator, quantities = random.Random(0), {q.formula: q for each in known for q in each.values()}
    for frequency in (1e-3, 1.0, 1e3):
        point = {
            symbol: _sample(quantities[symbol], generator) if symbol in quantities else frequency * (0.6 + 0.8j)
            for symbol in sorted(formulas[0].free_symbols | formulas[1].free_symbols, key=str)
        }
        one, other = (complex(formula.evalf(30, subs=point)) for formula in formulas)
        if not abs(one - other) <= _ROUNDED * abs(one):
            return False
    return True


def _sample(quantity: Quantity, generator: random.Random) -> float:
    low, high = quantity.range
    return generator.uniform(max(low, quantity.nominal - quantity.scale), min(high, quantity.nominal + quantity.scale))


def _same_system(first: UncertainSystem, second: UncertainSystem) -> bool:
    sizes = [(each.shape, each.nstates, each.dt, each.repetitions) for each in (first, second)]
    if sizes[0] != sizes[1] or not same(first.quantities, second.quantities):
        return False
    generator = random.Random(0)
    case = {name: _sample(quantity, generator) for name, quantity in first.quantities.items()}
    one, other = (each.at(**case) for each in (first, second))
    for size in {1.0, *np.abs(one.poles())} - {0.0}:
        expected, found = (each(size * complex(math.cos(1), math.sin(1)), squeeze=False) for each in (one, other))
        if not np.abs(found - expected).max() <= _NORMALISED * np.abs(expected).max():
            return False
    return True
