"""The section `constants` of a model file: named values and expressions, which may use each other in any order."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Collection, Mapping
from typing import Any

from ..blocks.record import check_name
from ..blocks.values import Scalar, is_list, measure, naming, with_unit
from ..common import units
from ..common.errors import ExpressionError, InvalidValueError, within
from ..lft.parser import NAME
from .arguments import bounded
from .sections import read_section


def _is_formula(value: Any) -> bool:
    return isinstance(value, str) and not units.split(units.plain(value))


def names_in(value: Any) -> set[str]:
    """Return the words that a value, or anything in a list or a mapping, could refer to."""
    if isinstance(value, dict | list):
        return set().union(*map(names_in, value.values() if isinstance(value, dict) else value))
    return set(re.findall(rf"(?<![\w.]){NAME}", units.plain(value))) if _is_formula(value) else set()


class Constants:
    """The constants of a file, as they are written. `quantities` names its parameters and tunables."""

    def __init__(self, document: Mapping[str, Any], quantities: Collection[str]) -> None:
        def written(name: str, entry: Any) -> Any:
            if check_name(name, "constant") in ("s", "pi"):
                raise InvalidValueError(f"the name {name!r} has its own meaning in expressions. Choose another.")
            if name in quantities:
                raise InvalidValueError(f"{name} is a parameter or a tunable already")
            if is_list(entry) or isinstance(entry, dict):
                raise InvalidValueError("a constant is one value or one expression, such as 0.3 m or 2 * arm")
            return entry

        self._written = read_section(document, "constants", written)
        uses = {name: names_in(entry) for name, entry in self._written.items()}
        graph = {name: [other for other in self._written if other in used] for name, used in uses.items()}
        try:
            self._order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            cause = f"there is a cycle among the constants: {' uses '.join(cycle)}"
            raise ExpressionError(cause, ("constants", cycle[0])) from None
        self._uncertain = set(quantities)
        for name in self._order:
            if uses[name] & self._uncertain:
                self._uncertain.add(name)

    def certain(self) -> dict[str, Scalar]:
        """Return those that depend on no parameter or tunable, so that they can help to define one."""
        return self._read([name for name in self._order if name not in self._uncertain], {})

    def all(self, quantities: Mapping[str, Scalar]) -> dict[str, Scalar]:
        found = self._read(self._order, quantities)
        return {name: found[name] for name in self._written}

    def _read(self, names: list[str], quantities: Mapping[str, Scalar]) -> dict[str, Scalar]:
        known = dict(quantities)
        for name in names:
            is_formula = _is_formula(entry := self._written[name])
            with within("constants", name), naming(known):
                value, unit = measure(entry, dynamic=is_formula, discrete=is_formula)
                known[name] = with_unit(bounded(value), unit)
        return {name: known[name] for name in names}
