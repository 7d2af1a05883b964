"""The parameters of an LPV problem: their rates, grids over their ranges, and functions of them."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from ...common.arguments import finite
from ...common.errors import IllPosedError, InvalidValueError, unknown_name
from ...lft.core import Lft, constant, repeat, stack
from ...lft.expression import Expression, Parameter, Quantity, as_expression, by_name, cos, sin
from ...lft.realization import realize
from ...lft.reduction import minimize
from ...lft.system import UncertainSystem
from ...lft.variables import Variable
from ...numerics.linear import Array

_MOST_RATES = 6
"""Each limited rate doubles the LMIs."""
_MOST_POINTS = 64
_DENSE_SIDE, _MOST_DENSE_POINTS = 241, 1400
_DEPENDENT = 1e-7
"""A function of the basis that differs this little from a sum of the others is left out."""
_ENTRIES_AT_ONCE = 4e6
"""Bounds the memory of a stack, to about 30 MB."""


def read_rates(rates: Any, quantities: Iterable[Quantity]) -> dict[str, float]:
    """Return a user's bounds on the rates of parameters, after checking them. None means that nothing varies."""
    rates, known = {} if rates is None else rates, by_name(quantities)
    parameters = {name: quantity for name, quantity in known.items() if isinstance(quantity, Parameter)}
    if not isinstance(rates, Mapping):
        raise InvalidValueError(f"rates must map parameter names to bounds, such as {{'rho': 0.1}}, not {rates!r}")
    for name, rate in rates.items():
        if name in known and name not in parameters:
            raise InvalidValueError(f"{name} is not a Parameter, so it cannot have a rate")
        if name not in parameters:
            raise unknown_name("parameter", name, parameters)
        if not (isinstance(rate, numbers.Real) and rate == math.inf) and finite(rate, f"the rate of {name}") < 0:
            raise InvalidValueError(f"the rate of {name} bounds a magnitude, so it cannot be {rate!r}")
        if rate and parameters[name].assumed_constant:
            raise InvalidValueError(
                f"{name} cannot vary: a factor with more zeros than poles took it for a constant when the system "
                "was built. Give that factor a roll-off, such as s / (0.001*s + 1) in place of s."
            )
    return {name: float(rate) for name, rate in rates.items()}


class Schedule:
    """A point is an array with one physical value for each variable. A parameter with no rate is constant."""

    def __init__(self, variables: Sequence[Variable], rates: Mapping[str, float]) -> None:
        self.variables = tuple(variables)
        self.names = [variable.name for variable in variables]
        self.rates = np.array([rates.get(name, 0.0) for name in self.names])
        self.low, self.high = np.array([variable.quantity.range for variable in variables]).reshape(-1, 2).T
        self.limited = np.flatnonzero((self.rates > 0) & np.isfinite(self.rates))
        if len(self.limited) > _MOST_RATES:
            raise InvalidValueError(f"at most {_MOST_RATES} rates can be finite and above 0. Make the others math.inf.")

    def grid(self, side: int, most: int = _MOST_POINTS) -> Array:
        """Return an even grid of up to `side` values of each parameter or, if that is too large, scattered points."""
        count = len(self.names)
        side = min(side, int(most ** (1 / max(count, 1)) + 1e-9))
        if side >= 3:
            shares = np.array(list(itertools.product(np.linspace(0, 1, side), repeat=count)))
        else:
            shares = np.random.default_rng(0).random((most, count))
            shares[::2] = shares[::2].round()
            shares = np.unique(shares, axis=0)
        return self.low + shares * (self.high - self.low)

    def dense_grid(self) -> Array:
        return self.grid(_DENSE_SIDE, _MOST_DENSE_POINTS)

    def failing(self, points: Array, slacks: Array) -> Array:
        """Return the worst of the points whose slack is not positive, without near neighbours."""
        shares, slacks, chosen = (points - self.low) / (self.high - self.low), slacks.copy(), list[int]()
        while len(chosen) < 8 * len(self.names) and slacks.min() <= 0:
            chosen.append(int(slacks.argmin()))
            slacks[np.abs(shares - shares[chosen[-1]]).max(axis=1) < 0.05] = math.inf
        return points[chosen]

    def evaluate(self, lft: Lft, points: Array) -> Array:
        """Return the value at each point of an LFT that has no states, which must not have a pole among them."""
        a, b, c, d = lft.balanced().parts
        charts = np.zeros((len(points), lft.order, 4))
        for variable in lft.variables:
            values = points[:, self.names.index(variable.name)]
            charts[:, lft.groups[variable]] = np.array([variable.chart(value) for value in values])[:, None]
        results, signs = [], set[float]()
        for part in np.array_split(charts, min(len(points), 1 + int(len(points) * a.size / _ENTRIES_AT_ONCE))):
            below, above = part[..., :1], part[..., 2:3]
            loops = below * np.eye(lft.order) - above * a
            signs.update(np.linalg.slogdet(loops)[0])
            if signs not in ({1}, {-1}):
                raise IllPosedError("the system divides by zero within the ranges of its parameters")
            results.append(d + c @ np.linalg.solve(loops, above * b))
        return np.concatenate(results)

    def default_functions(self, degree: int) -> list[Expression]:
        """Return products, up to this total degree, of sinusoids of the angles and powers of the other parameters."""
        products: list[tuple[int, Any]] = [(0, 1)]
        for variable, rate, low, high in zip(self.variables, self.rates, self.low, self.high, strict=True):
            own: list[tuple[int, Any]] = [(0, 1)]
            for order in range(1, degree + 1) if rate < math.inf else ():
                if variable.turn:
                    angle = variable.quantity * (order * (1 if variable.turn == 0.25 else 2 * variable.turn))
                    own += [(order, cos(angle)), (order, sin(angle))]
                else:
                    own.append((order, ((variable.quantity - (low + high) / 2) / variable.quantity.scale) ** order))
            products = [(i + j, f * g) for i, f in products for j, g in own if i + j <= degree]
        return [function for _, function in products[1:]]

    def read_functions(self, basis: Any, system: UncertainSystem) -> list[Expression]:
        """Return a user's basis functions, after checking them."""
        if not isinstance(basis, list | tuple):
            raise InvalidValueError(f"the basis must be a list of expressions of the parameters, not {basis!r}")
        functions = [as_expression(function) for function in basis]
        for function in functions:
            if function.is_dynamic:
                raise InvalidValueError(f"the basis function {function} depends on s")
            for name, quantity in function.quantities.items():
                if name not in self.names or quantity != system.quantities[name]:
                    raise InvalidValueError(
                        f"the basis function {function} uses {quantity.describe()}, "
                        f"which is not among the gridded parameters: {', '.join(self.names) or 'there are none'}"
                    )
                if self.rates[self.names.index(name)] == math.inf:
                    raise InvalidValueError(f"{name} varies at any rate, so the basis cannot hold {function}")
        return functions


class Basis:
    """The constant 1 and orthonormal combinations of some functions, as a `column`.

    `changes` holds its derivative in time at each corner of the box of rates. The corners come in opposite pairs.
    """

    def __init__(self, schedule: Schedule, functions: Sequence[Expression]) -> None:
        self.schedule = schedule
        raw = _column([as_expression(1), *functions])
        values = schedule.evaluate(raw, schedule.dense_grid())[:, 1:, 0]
        sizes = np.linalg.norm(values, axis=0) + 1e-300
        means = values.mean(axis=0)
        _, strengths, directions = np.linalg.svd((values - means) / sizes, full_matrices=False)
        mixing = (directions / sizes)[strengths > _DEPENDENT] / strengths[strengths > _DEPENDENT, None]
        mixing = len(values) ** 0.5 * np.hstack([-(mixing @ means)[:, None], mixing])
        mixing = np.vstack([np.eye(1, raw.shape[0]), mixing])
        self.column, self.size = mixing @ raw, len(mixing)
        self.changes = [constant(np.zeros((self.size, 1)))]
        for index in schedule.limited:
            symbol = schedule.variables[index].quantity.formula
            slopes = [Expression(sympy.diff(f.formula, symbol), f.quantities.values()) for f in functions]
            if any(slope.formula != 0 for slope in slopes):
                change = (mixing * schedule.rates[index]) @ _column([as_expression(0), *slopes])
                self.changes = [minimize(corner + change * sign) for corner in self.changes for sign in (1, -1)]

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the values and the derivatives in time, with a row for each corner of the rates at each point."""
        values = self.schedule.evaluate(self.column, points)[..., 0]
        changes = np.stack([self.schedule.evaluate(change, points)[..., 0] for change in self.changes], axis=1)
        return values.repeat(len(self.changes), axis=0), changes.reshape(-1, self.size)


def _column(functions: Sequence[Expression]) -> Lft:
    return minimize(stack([realize(function) for function in functions]))


def combination(column: Lft, matrices: Sequence[Array]) -> Lft:
    """Return the sum of square matrices, each times its entry of a column of functions."""
    size = len(matrices[0])
    return np.stack(matrices, axis=2).reshape(size, -1) @ repeat(column, size)
