"""A control law as its designer wrote it, which may have more zeros than poles, and its forms in discrete time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ..common.errors import IllPosedError, ImproperError, InvalidValueError
from .core import Lft, block, coordinate, diagonal
from .discretization import (
    check_rule,
    integration_weights,
    matched,
    not_rational,
    replace_states,
    substitute_integrators,
    zero_order_hold,
    zeros_poles_gain,
)
from .expression import LAPLACE, Expression, as_expression, s
from .improper import as_fractions
from .realization import quantities_in, realize, realize_fraction
from .reduction import connected, minimize
from .variables import STATE


class ControlLaw:
    """Laws side by side on a diagonal. Each of `parts` is an LFT in 1/s, or a list of rows of expressions of s.

    The symbolic work is done once, so that `discrete` is quick. A part that is given as an LFT keeps all its states.
    """

    def __init__(self, parts: Sequence[Lft | Sequence[Sequence[Any]]]) -> None:
        self._parts = [_Part(part) for part in parts]
        self._is_written_out = not any(isinstance(part, Lft) for part in parts)
        self._shifted_forms: dict[float, Lft] = {}

    @cached_property
    def excess(self) -> int:
        """The most by which the zeros of an entry outnumber its poles; zero for a proper law."""
        return max(part.excess for part in self._parts)

    def rolled_off(self, time: Any, *, alike: bool = False) -> Lft:
        """Return the law in 1/s, with the lags of this time constant that each part needs, or `excess` on all alike."""
        return diagonal([part.lagged(time, self.excess if alike else part.excess) for part in self._parts])

    def with_lagging_derivatives(self, time: Lft) -> Lft:
        """Return the law with ``s / (1 + time s)`` in the place of s, which is proper."""
        shift, form = self._shifted(2 * float(time.nominal[0, 0]))
        return replace_states(form, coordinate(STATE) + time - np.array([[shift]]))

    def discrete(
        self, method: str, period: float, prewarp: float | None, values: Mapping[str, float], *, scaled: bool = True
    ) -> Lft:
        """Return the law in 1/z, with the quantities in `values` fixed and the others left as variables.

        Unless `scaled`, the states keep their units.
        """
        check_rule(method, period, prewarp)
        if method == "matched":
            law = diagonal([part.matched(period, values) for part in self._parts])
        elif method == "zoh":
            if self.excess:
                raise ImproperError(
                    "the law has more zeros than poles, so its response to a held input has no bound. "
                    "Use the method 'backward' or 'matched', or add a roll-off."
                )
            law = zero_order_hold(fixed(self._shifted(period)[1], values), period)
        else:
            direct, step = integration_weights(method, period, prewarp)
            shift, form = self._shifted(direct)
            form = fixed(form, values)
            try:
                law = substitute_integrators(form, direct - shift, step)
            except IllPosedError:
                rule = "Tustin's rule" if method == "tustin" else "the backward rule"
                raise IllPosedError(
                    f"{rule} sends the pole at {1 / direct:g} to infinity. Change the period."
                ) from None
        return tidy(law, drop_idle=self._is_written_out) if scaled else law

    def _shifted(self, near: float) -> tuple[float, Lft]:
        """Return a time g, and the law as an LFT whose states stand for ``1/s - g``.

        Even an improper law has such a form, unless g is zero. It is the power of two that is closest to `near`, so
        that one form serves many periods and its coefficients stay short.
        """
        shift = 2.0 ** round(math.log2(near)) if self.excess else 0.0
        if shift not in self._shifted_forms:
            self._shifted_forms[shift] = diagonal([part.shifted(shift) for part in self._parts])
        return shift, self._shifted_forms[shift]


def fixed(law: Lft, values: Mapping[str, float]) -> Lft:
    """Return the law with the quantities in `values` fixed."""
    if not any(variable.name in values for variable in law.variables):
        return law
    try:
        return law.fix(values)
    except IllPosedError:
        raise IllPosedError("the controller divides by zero at these values") from None


def tidy(law: Lft, *, drop_idle: bool) -> Lft:
    """Scale the states to similar sizes. With `drop_idle`, drop those that a gain of zero has cut off."""
    if any(variable.in_full_block for variable in law.variables):
        return law
    return (connected(law) if drop_idle else law).balanced()


class _Part:
    """One law on the diagonal. `proper` is None if it has more zeros than poles."""

    def __init__(self, given: Lft | Sequence[Sequence[Any]]) -> None:
        self.proper: Lft | None = None
        self.excess = 0
        if isinstance(given, Lft):
            self.proper = given
            return
        self._rows = [[as_expression(entry) for entry in row] for row in given]
        try:
            self.proper = realize(given)
        except ImproperError:
            self._fractions = as_fractions(self._rows)
            self.excess = max(_degree(above) - _degree(below) for row in self._fractions for above, below in row)
            if self.excess <= 0:  # The terms that grow have cancelled.
                self.excess = 0
                self.proper = minimize(block([[realize_fraction(*each) for each in row] for row in self._fractions]))

    def lagged(self, time: Any, count: int) -> Lft:
        lag = (1 + time * s) ** count
        if self.proper is None:
            rows = [[realize_fraction(above, below * lag) for above, below in row] for row in self._fractions]
            return minimize(block(rows))
        return diagonal([realize(1 / lag)] * self.proper.shape[0]) @ self.proper if count else self.proper

    def shifted(self, shift: float) -> Lft:
        if self.proper is None:
            rows = [[_shifted_fraction(*fraction, shift) for fraction in row] for row in self._fractions]
            return minimize(block(rows))
        return replace_states(self.proper, coordinate(STATE) + np.array([[shift]])) if shift else self.proper

    @cached_property
    def _coefficients(self) -> tuple[Lft, int]:
        """The coefficients of the numerator and then the denominator in one row, and the number of the first."""
        fraction = self._fractions[0][0]
        above, below = (sympy.Poly(polynomial.formula, LAPLACE).all_coeffs() for polynomial in fraction)
        return realize([Expression(entry, quantities_in(fraction)) for entry in above + below]), len(above)

    def matched(self, period: float, values: Mapping[str, float]) -> Lft:
        if self.proper is not None and not self.proper.states:
            return fixed(self.proper, values)
        shape = (len(self._rows), len(self._rows[0])) if self.proper is None else self.proper.shape
        if shape != (1, 1):
            raise InvalidValueError(
                "the method 'matched' takes one transfer function, or a list of them for a diagonal, and no matrix"
            )
        law = fixed(self._coefficients[0] if self.proper is None else self.proper, values)
        if law.variables:
            raise not_rational("with the method 'matched', the law", (variable.name for variable in law.variables))
        if self.proper is not None:
            return matched(*zeros_poles_gain(connected(law)), period)
        above, below = (np.trim_zeros(part, "f") for part in np.split(law.nominal[0], [self._coefficients[1]]))
        if not len(below):
            raise IllPosedError("the controller divides by zero at these values")
        while len(above) and above[-1] == below[-1] == 0:  # An integral gain of zero leaves s / s.
            above, below = above[:-1], below[:-1]
        return matched(np.roots(above), np.roots(below), above[0] / below[0] if len(above) else 0.0, period)


def _degree(polynomial: Expression) -> int:
    return int(max(sympy.degree(polynomial.formula, LAPLACE), 0))


def _shifted_fraction(numerator: Expression, denominator: Expression, shift: float) -> Lft:
    """Realise a fraction with ``s / (1 + shift s)`` in the place of s, with as many states as its higher degree."""
    degree, lag = max(_degree(numerator), _degree(denominator)), 1 + sympy.Rational(shift) * LAPLACE

    def moved(polynomial: Expression) -> Expression:
        terms = sympy.Poly(polynomial.formula, LAPLACE).terms()
        total = sympy.Add(*(factor * LAPLACE**power * lag ** (degree - power) for (power,), factor in terms))
        return Expression(sympy.expand(total), quantities_in(polynomial))

    return realize_fraction(moved(numerator), moved(denominator))
