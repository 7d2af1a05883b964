"""Checks that the units of the parameters in an expression suit each other."""

from __future__ import annotations

from typing import Any

from ..common.errors import InvalidValueError
from ..common.units import Dimension, dimension_of, readable, spell
from ..lft.expression import Expression


def check_expression(expression: Expression, expected: str | None) -> str | None:
    """Refuse an expression whose parameters' units do not suit each other or `expected`, the radian aside.

    A bare number, s, or a parameter with no unit may carry any unit, so ``2 * length`` passes as a mass.
    Returns the expression's unit, if that follows.
    """

    def measured(unit: str) -> Dimension:
        return {name: power for name, power in dimension_of(unit).items() if name != "rad"}

    def named(dimension: Dimension) -> str:
        return readable(spell(dimension)) or "rad or no unit"

    def infer(formula: Any) -> Dimension | None:
        if formula.is_Symbol:
            unit = next((q.unit for q in expression.quantities.values() if q.formula == formula), "")
            return measured(unit) if unit else None
        parts = [infer(part) for part in formula.args]
        known = [part for part in parts if part is not None]
        if formula.is_Function and any(known):
            raise InvalidValueError(
                f"wrong unit: {expression} takes {formula.func} of {named(known[0])}, not of an angle"
            )
        if formula.is_Add and known:
            for other in known:
                if other != known[0]:
                    raise InvalidValueError(f"wrong unit: {expression} adds {named(known[0])} and {named(other)}")
            return known[0]
        if formula.is_Pow and parts[0] is not None:
            return {name: power * int(formula.exp) for name, power in parts[0].items()}
        if formula.is_Mul and len(known) == len(parts) - (1 if formula.args[0] == -1 else 0):
            total = {name: sum(part.get(name, 0) for part in known) for name in set().union(*known)}
            return {name: power for name, power in total.items() if power}
        return None

    found = infer(expression.formula)
    if found is not None and expected is not None and found != measured(expected):
        raise InvalidValueError(
            f"wrong unit: {expression} is in {named(found)}, where {expected or 'a pure number'} is needed"
        )
    return None if found is None else spell(found)
