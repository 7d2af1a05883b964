"""The types of a block's fields: what each accepts from Python or a file, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic_core import core_schema

from ..common import units
from ..common.arguments import finite
from ..common.errors import ExpressionError, InvalidValueError, within
from ..lft.expression import Expression, Parameter, Quantity, s, z
from ..lft.parser import NAME, parse_expression
from .dimensions import check_expression

Scalar = float | Expression

_LARGEST = 1e60
_NAMES: ContextVar[Mapping[str, Scalar]] = ContextVar("names")


class Measured(float):
    """A number in SI that remembers its `unit`, until it is known what that must be."""

    unit: str


def with_unit(value: Scalar, unit: str | None) -> Scalar:
    """Return a number as `Measured`, if it has a unit. An expression has the units of its parameters."""
    if isinstance(value, Expression) or unit is None:
        return value
    measured = Measured(value)
    measured.unit = unit
    return measured


@contextmanager
def naming(names: Mapping[str, Scalar]) -> Iterator[None]:
    """Let the texts that fields are given refer to `names`."""
    token = _NAMES.set(names)
    try:
        yield
    finally:
        _NAMES.reset(token)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def nominal(value: Any, values: Mapping[str, float] | None = None) -> Any:
    """Return a scalar, or nested sequences of them, as numbers; quantities not in `values` stay nominal."""
    if is_list(value):
        return np.array([nominal(entry, values) for entry in value])
    if not isinstance(value, Expression):
        return value
    return value.at(**{name: number for name, number in (values or {}).items() if name in value.quantities})


def measure(
    value: Any, *, dynamic: bool = False, discrete: bool = False, expected: str | None = None
) -> tuple[Scalar, str | None]:
    """Return a number, an expression or a text as a scalar in SI, with its unit if it names one."""
    if isinstance(value, str):
        value = units.plain(value)
        names = {**_NAMES.get({}), "s": s}
        if "z" not in names and re.search(r"\bz\b", value):
            names["z"] = z
        elif measurement := units.split(value):
            words = units.words(measurement[1])
            if dynamic and ((measurement[1].partition("/")[0] and words[0] == "s") or _NAMES.get({}).keys() & words):
                raise ExpressionError(
                    f"{value!r} could be a product or a unit. Write * after the number for a product, "
                    "or give the bare number in SI."
                )
            number, unit = units.to_si(*measurement, expected)
            return finite(number, repr(value)), unit
        text, value = value, parse_expression(value, names)
        unit_of_constants = _check_constants(text, names, expected)
        if not isinstance(value, Expression | Measured):
            value = with_unit(value, unit_of_constants)
    if not isinstance(value, Expression):
        return finite(value, "the value"), value.unit if isinstance(value, Measured) else None
    if value.is_discrete and not discrete:
        raise ExpressionError(
            f"{value} depends on z, the variable of discrete time, and only the value of a sampled_controller may. "
            "If z is meant as a parameter, define it."
        )
    if value.is_dynamic and not dynamic:
        raise ExpressionError(f"{value} depends on s, and only a transfer function may")
    return value, (value.unit or None) if isinstance(value, Quantity) else None


def _check_constants(text: str, names: Mapping[str, Scalar], expected: str | None) -> str | None:
    """Check the units of the constants in an expression as those of parameters are. Return its unit, if it follows."""
    measured = {name: value for name in re.findall(NAME, text) if isinstance(value := names.get(name), Measured)}
    if not measured or text.strip() in measured:
        return None
    stand_ins = {name: Parameter(name, 1, percent=1, unit=value.unit) for name, value in measured.items()}
    try:
        formula = parse_expression(text, {**names, **stand_ins})
    except ExpressionError:  # A root, say, which numbers may have and parameters may not.
        return None
    unit = check_expression(formula, expected) if isinstance(formula, Expression) else None
    return None if any("rad" in value.unit for value in measured.values()) else unit  # That check drops the radian.


@dataclass(frozen=True)
class Physical:
    """Marks a field as physical: each entry is a number, a text with a unit, or an expression.

    `unit` is the SI unit, one for each entry of a vector, or None for any. `shapes` lists the shapes allowed, in
    which None is any size. `sign` must hold for every value of the parameters. A `fixed` field takes no parameters,
    and only a `dynamic` one may depend on s, or on z if it is `discrete` too. Vectors and matrices are stored as
    tuples.
    """

    unit: str | tuple[str, ...] | None
    shapes: tuple[tuple[int | None, ...], ...] = ((),)
    sign: Literal["positive", "non-negative"] | None = None
    fixed: bool = False
    dynamic: bool = False
    discrete: bool = False

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def read(self, value: Any) -> Any:
        shape = _shape(value)
        if not any(_fits(shape, allowed) for allowed in self.shapes):
            if shape[1:] == (1,) and any(_fits(shape[:1], allowed) for allowed in self.shapes):
                return self._entries([row[0] for row in value], self.unit)
            needed = " or ".join(map(_describe, self.shapes))
            raise InvalidValueError(f"wrong size: this takes {needed}, not {_describe(shape)}")
        return self._entries(value, self.unit)

    def _entries(self, value: Any, unit: str | Sequence[str] | None) -> Any:
        if not is_list(value):
            return self._scalar(value, unit if isinstance(unit, str) else None)
        entries = []
        for index, entry in enumerate(value):
            with within(index):
                entries.append(self._entries(entry, unit[index] if isinstance(unit, tuple) else unit))
        return tuple(entries)

    def _scalar(self, given: Any, expected: str | None) -> Scalar:
        if expected is None and isinstance(given, str) and (measurement := units.split(units.plain(given))):
            units.refuse_lone_gram(measurement[1])
        value, unit = measure(given, dynamic=self.dynamic, discrete=self.discrete, expected=expected)
        if unit is not None and expected is not None:
            units.check(unit, expected, repr(given))
        elif isinstance(value, Expression) and not isinstance(value, Quantity):
            check_expression(value, expected)
        if self.fixed and isinstance(value, Expression):
            raise InvalidValueError(f"this must be a plain number, not {value}")
        number = 1.0 if isinstance(value, Expression) and value.is_dynamic else nominal(value)
        if abs(number) > _LARGEST:
            raise InvalidValueError(f"{number:g} is too large to compute with")
        if self.sign and (number < 0 or (number == 0 and self.sign == "positive")):
            shown = f"{number:g} {expected or ''}".strip()
            raise InvalidValueError(f"it is {'negative' if number else 'zero'} ({shown}), and must be {self.sign}")
        return value


def _shape(value: Any, depth: int = 0) -> tuple[int, ...]:
    if not is_list(value) or depth > 2:
        return ()
    inner = {_shape(entry, depth + 1) for entry in value}
    if len(inner) > 1:
        raise InvalidValueError("wrong size: the rows have different lengths")
    return (len(value), *(inner.pop() if inner else ()))


def _fits(shape: tuple[int, ...], allowed: tuple[int | None, ...]) -> bool:
    return len(shape) == len(allowed) and all(n and size in (n, None) for n, size in zip(shape, allowed, strict=True))


def _describe(shape: tuple[int | None, ...]) -> str:
    if None in shape:
        return "a list of values" if len(shape) == 1 else "a list of rows"
    if len(shape) < 2:
        return f"a list of {shape[0]} values" if shape else "one value"
    return f"a {'x'.join(map(str, shape))} matrix"


Vector = tuple[Scalar, ...]
Matrix = tuple[Vector, ...]

Mass = Annotated[Scalar, Physical("kg", sign="non-negative")]
Inertia = Annotated[Vector | Matrix, Physical("kg m^2", ((3,), (3, 3)))]
Position = Annotated[Vector, Physical("m", ((3,),))]
Angle = Annotated[Scalar, Physical("rad")]
Frequency = Annotated[Scalar, Physical("rad/s", sign="positive")]
DampingRatio = Annotated[Scalar, Physical("", sign="non-negative")]
Gain = Annotated[Scalar | Vector | Matrix, Physical(None, ((), (None,), (None, None)), dynamic=True)]
