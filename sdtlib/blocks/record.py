"""Validated, immutable groups of named values, and the conditions that they must meet over all parameter values."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, MappingView
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from typing import Any, Literal, get_args, get_origin

import pydantic

from ..common.errors import InvalidValueError, ModelError, Place
from ..common.guard import entry_point
from ..lft.core import Lft
from ..lft.expression import Expression, Quantity
from ..lft.parser import NAME
from ..lft.realization import realize
from .spelling import respell, respell_keys
from .values import Physical, nominal


@dataclass(frozen=True)
class Condition:
    """A symmetric `matrix` that must be positive semidefinite (definite if `strict`) for all parameter values.

    `explain` words the failure, given the values at which it fails. If the condition is not `fatal`, it only warns.
    """

    matrix: Lft
    place: Place
    explain: Callable[[Mapping[str, float]], str]
    strict: bool = False
    fatal: bool = True


@dataclass(frozen=True)
class Uncompared:
    """Holds how a record was written. Two records with the same values are equal, whatever this says."""

    content: Any = dataclass_field(default=None, compare=False)


class Record(pydantic.BaseModel):
    """Fields that come from keyword arguments or from a file, alike. Bad values raise `ModelError`."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", populate_by_name=True, defer_build=True)

    _as_given: Uncompared = pydantic.PrivateAttr(Uncompared())

    @entry_point
    def __init__(self, /, **given: Any) -> None:
        fields = type(self).model_fields
        keys = [field.alias or name for name, field in fields.items()]
        given = respell_keys(given, keys, also=fields)
        for name, field in fields.items():
            if isinstance(given.get(name), str):
                given[name] = respell(given[name], _words(field.annotation))
        try:
            super().__init__(**given)
        except pydantic.ValidationError as failure:
            raise _translate(failure.errors()[0]) from None
        # An iterator is used up by now, and could not be sent to a worker.
        self._as_given = Uncompared({k: v for k, v in given.items() if not isinstance(v, Iterator | MappingView)})

    @property
    def written(self) -> Mapping[str, Any]:
        """The keys as they were given, with their units."""
        return self._as_given.content or {}

    def _leaves(self) -> Iterator[tuple[Place, Physical | None, Any]]:
        for name, field in type(self).model_fields.items():
            physical = next((marker for marker in field.metadata if isinstance(marker, Physical)), None)
            for place, value in _walk((field.alias or name,), getattr(self, name)):
                yield place, physical, value

    def quantities(self) -> Iterator[Quantity]:
        """Yield the parameters and tunables that the fields use."""
        for _, _, value in self._leaves():
            if isinstance(value, Record):
                yield from value.quantities()
            elif isinstance(value, Expression):
                yield from value.quantities.values()

    def units(self) -> Iterator[tuple[str, str]]:
        """Yield the name of each quantity that is the whole value of a field, with that field's unit."""
        for _, physical, value in self._leaves():
            if isinstance(value, Record):
                yield from value.units()
            elif isinstance(value, Quantity) and physical and isinstance(physical.unit, str):
                yield value.name, physical.unit

    def conditions(self) -> Iterator[Condition]:
        """Yield what must hold for all parameter values: here, the signs of the fields. Subclasses add their own."""
        for place, physical, value in self._leaves():
            if isinstance(value, Record):
                yield from (replace(inner, place=(*place, *inner.place)) for inner in value.conditions())
            elif isinstance(value, Expression) and physical and physical.sign:
                yield _sign_condition(value, physical.sign, place)


def _words(annotation: Any) -> list[str]:
    """Return the texts among which a field chooses."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for inner in get_args(annotation) for word in _words(inner)]


def _sign_condition(value: Expression, sign: str, place: Place) -> Condition:
    def explain(values: Mapping[str, float]) -> str:
        number = nominal(value, values)
        return f"it becomes {'negative' if number < 0 else 'zero'} ({number:g}), and must be {sign}"

    return Condition(realize(value), place, explain, strict=sign == "positive")


def _walk(place: Place, value: Any) -> Iterator[tuple[Place, Any]]:
    if isinstance(value, Mapping | tuple | list):
        for key, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _walk((*place, key), entry)
    else:
        yield place, value


def _translate(problem: Mapping[str, Any]) -> ModelError:
    place = tuple(step for step in problem["loc"] if step != "[key]")
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, ModelError):
        cause.place = (*place, *cause.place)
        return cause
    if problem["type"] == "missing":
        return InvalidValueError(f"the key {place[-1]!r} is missing", place[:-1])
    kinds = {
        "tuple_type": "a list",
        "dict_type": "a mapping of names to values",
        "model_type": "a mapping of keys to values",
    }
    needed = kinds.get(problem["type"]) or problem["msg"].removeprefix("Input should be ").removeprefix("Value error, ")
    return InvalidValueError(f"this must be {needed}, not {_brief(problem['input'])}", place)


def _brief(value: Any) -> str:
    return text if len(text := repr(value)) <= 40 else text[:37] + "..."


def check_name(name: Any, kind: str, place: Place = ()) -> str:
    """Refuse a name that expressions and connections could not refer to."""
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise InvalidValueError(
            f"{name!r} cannot name a {kind}: start with a letter, then use letters, digits and _", place
        )
    return name
