"""The arguments of a subsystem that a file defines: how they are declared, read and put in place."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..blocks.bodies import Mode
from ..blocks.record import check_name
from ..blocks.values import Physical, is_list
from ..common import units
from ..common.errors import ExpressionError, InvalidValueError, unknown_name, within
from ..lft.expression import Expression, longest_number
from ..lft.formulas import occurrences
from .files import named_file
from .sections import read_keys, read_mapping

_PLAIN = {"integer": (int, "a whole number"), "boolean": (bool, "true or false"), "text": (str, "a text")}
_KINDS = ("value", "transfer", *_PLAIN, "file", "modes")
_ANY_SHAPE = ((), (None,), (None, None))
_MOST_OCCURRENCES = 600
_MOST_BITS = 20_000


@dataclass(frozen=True)
class Argument:
    """One declared argument. If it is not `required` and its `default` is None, it may stay without a value."""

    kind: str
    physical: Physical
    required: bool
    default: Any
    description: str

    @classmethod
    def declared(cls, name: str, entry: Any) -> Argument:
        if check_name(name, "argument") in ("type", "input", "s", "pi"):
            raise InvalidValueError(f"the name {name!r} has its own meaning. Choose another.")
        keys = ("default", "unit", "shape", "plain", "kind", "description")
        entry = read_keys(entry if isinstance(entry, dict) else {} if entry is None else {"default": entry}, keys, ())
        if (kind := entry.get("kind", "value")) not in _KINDS:
            raise unknown_name("kind", kind, _KINDS, ("kind",))
        for key in ("unit", "shape", "plain"):
            if key in entry and kind not in ("value", "transfer"):
                raise InvalidValueError(f"an argument of the kind {kind} has no key {key!r}", (key,))
        with within("shape"):
            shapes = _shapes(entry.get("shape", []))
        with within("unit"):
            unit = entry.get("unit")
            if isinstance(unit, list) and shapes != ((len(unit),),):
                raise InvalidValueError(f"a list of {len(unit)} units needs 'shape: {len(unit)}'")
            unit = None if unit is None else tuple(map(_unit, unit)) if isinstance(unit, list) else _unit(unit)
        if not isinstance(plain := entry.get("plain", False), bool):
            raise InvalidValueError(f"this must be true or false, not {plain!r}", ("plain",))
        physical = Physical(unit, shapes, fixed=plain, dynamic=kind == "transfer", discrete=kind == "transfer")
        return cls(kind, physical, "default" not in entry, entry.get("default"), str(entry.get("description") or ""))

    def read(self, value: Any, folder: Path) -> Any:
        """Return a value in a form that means the same anywhere: in SI, with its names and its path resolved."""
        if self.kind in _PLAIN:
            if type(value) is not _PLAIN[self.kind][0]:
                raise InvalidValueError(f"this must be {_PLAIN[self.kind][1]}, not {value!r}")
            return value
        if self.kind == "file":
            if not isinstance(value, str | os.PathLike) or "\0" in str(value):
                raise InvalidValueError(f"this must be the name of a file, not {value!r}")
            return named_file(folder, value).absolute()
        if self.kind == "modes":
            return _modes(value)
        return bounded(self.physical.read(value))


def _shapes(shape: Any) -> tuple[tuple[int | None, ...], ...]:
    if shape == "any":
        return _ANY_SHAPE
    sizes = tuple(shape) if isinstance(shape, list) else (shape,)
    if len(sizes) > 2 or not all(type(size) is int and size > 0 for size in sizes):
        raise InvalidValueError(
            f"a shape is a length such as 3, rows and columns such as [3, 3], or any, not {shape!r}"
        )
    return (sizes,)


def _unit(unit: Any) -> str:
    if (text := units.plain(str(unit)).strip()) in ("", "1"):
        return ""
    if not (measurement := units.split(f"1 {text}")):
        raise InvalidValueError(f"cannot read the unit {unit!r}")
    size, standard = units.to_si(*measurement)
    if not math.isclose(size, 1):
        raise InvalidValueError(f"a bare number is in SI, so declare the SI unit, {standard or 1}, in place of {text}")
    return measurement[1]


def _modes(value: Any) -> tuple[Mode, ...]:
    if not is_list(value):
        raise InvalidValueError(f"this must be a list of modes, not {value!r}")
    modes = []
    for index, mode in enumerate(value):
        with within(index):
            modes.append(mode if isinstance(mode, Mode) else Mode(**read_mapping(mode)))
    return tuple(modes)


def bounded(value: Any) -> Any:
    """Refuse an expression that has grown without bound by being passed from one name to the next."""
    if isinstance(value, tuple):
        return tuple(map(bounded, value))
    if isinstance(value, Expression) and (
        occurrences(value.formula) > _MOST_OCCURRENCES or longest_number(value.formula) > _MOST_BITS
    ):
        raise ExpressionError("with the names in it written out, the expression is too large")
    return value


def _is_scalar(value: Any) -> bool:
    return isinstance(value, int | float | Expression) and not isinstance(value, bool)


def scalars(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return what expressions may name: each argument that is one value, and the entries ``name[0]`` of a list."""
    entries = {
        f"{name}[{index}]": entry
        for name, value in values.items()
        if isinstance(value, tuple)
        for index, entry in enumerate(value)
    }
    found = {name: value for name, value in {**values, **entries}.items() if _is_scalar(value)}
    return {name: float(value) if isinstance(value, int) else value for name, value in found.items()}


def substitute(entry: Any, values: Mapping[str, Any]) -> Any:
    """Put each argument where its name stands alone. A key whose argument has no value is left out."""
    if isinstance(entry, str):
        return values.get(entry, entry)
    if isinstance(entry, list):
        return [substitute(item, values) for item in entry]
    if isinstance(entry, dict):
        kept = {
            key: item for key, item in entry.items() if not isinstance(item, str) or values.get(item, 0) is not None
        }
        return {key: substitute(item, values) for key, item in kept.items()}
    return entry
