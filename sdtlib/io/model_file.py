"""Model files: YAML in, a `Model` out."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ..blocks import units
from ..blocks.base import BLOCK_TYPES, Block
from ..blocks.loading import loading
from ..blocks.record import check_name
from ..blocks.values import Physical, is_list, measure, naming
from ..diagram.model import Model
from ..diagram.requirement import Requirement
from ..lft.errors import FileError, InvalidValueError, ModelWarning, Place, unknown_name, within
from ..lft.expression import Parameter, Quantity, Tunable
from . import nastran as nastran  # registers its block type
from .document import read_document

FORMAT = 1
_SECTIONS = ("format", "name", "parameters", "tunables", "inputs", "blocks", "connections", "signals", "requirements")

_PERCENT = re.compile(r"(%|percent)\s*$")

Entry = TypeVar("Entry")


def shipped(folder: str) -> dict[str, Path]:
    """Return the YAML files that come with the package in `folder`, by name."""
    package = Path(__file__).parent.parent
    installed = package / "data" / folder
    return {
        path.stem: path
        for path in sorted((installed if installed.is_dir() else package.parent / folder).glob("*.yaml"))
    }


def find(model: str | os.PathLike[str]) -> Path:
    """Return the file that a path, or the name of a shipped model, stands for."""
    path = Path(model)
    if os.path.isfile(path) or path.suffix or len(path.parts) != 1:
        return path
    models = shipped("models")
    if path.name not in models:
        raise FileError(
            f"there is no such file, and it is an {unknown_name('model', path.name, models).cause}", source=str(path)
        )
    return models[path.name]


def load(model: str | os.PathLike[str]) -> Model:
    """Read a model file, given its path or the name of a shipped model."""
    content, source = read_document(find(model))
    with source.locating():
        document = _keys(content, _SECTIONS, required=("format", "blocks"))
        if document["format"] not in (FORMAT, str(FORMAT)) or document["format"] is True:
            raise FileError(f"this release reads format {FORMAT}, not {document['format']!r}", ("format",))
        parameters = _section(document, "parameters", _parameter)
        tunables = _section(document, "tunables", _tunable)
        for name in parameters.keys() & tunables.keys():
            raise InvalidValueError(f"{name} is a parameter already", ("tunables", name))
        quantities: dict[str, Quantity] = {**parameters, **tunables}
        for cause, place in _mixed_units(document):
            warnings.warn(ModelWarning(cause, place, source.locate(place)), stacklevel=2)
        with naming(quantities):
            blocks = _section(document, "blocks", lambda name, entry: _block(name, entry, Path(source.file).parent))
            requirements = _section(document, "requirements", lambda name, entry: Requirement(**_mapping(entry)))
        connections = document.get("connections") or []
        if not isinstance(connections, list):
            raise InvalidValueError("this must be a list of chains, each such as [hub.P1, array]", ("connections",))
    return Model(
        blocks,
        connections,
        inputs=document.get("inputs"),
        signals=document.get("signals"),
        requirements=requirements,
        quantities=quantities.values(),
        name=str(document.get("name") or Path(source.file).stem),
        source=source,
    )


def read_value(model: Model, name: str, value: Any) -> float:
    """Return `value`, a number or a text with a unit, as the SI value of the model's parameter or tunable `name`."""
    if name not in model.quantities:
        raise unknown_name("parameter or tunable", name, model.quantities)
    number: float = Physical(model.quantities[name].unit or None, fixed=True).read(value)
    return number


def load_values(model: Model, path: str | os.PathLike[str]) -> dict[str, float]:
    """Read values for the model's tunables and parameters, from a mapping of names to values or from a result.json."""
    content, source = read_document(Path(path))
    with source.locating():
        is_result = isinstance(_mapping(content).get("values"), dict)
        values = {}
        for name, value in (content["values"] if is_result else content).items():
            with within(*["values"] * is_result, name):
                values[name] = read_value(model, name, value)
        return values


def _mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        found = "nothing" if value is None else "a list" if isinstance(value, list) else repr(value)[:40]
        raise InvalidValueError(f"this must be a mapping of keys to values, and there is {found}")
    return value


def _keys(value: Any, known: tuple[str, ...], required: tuple[str, ...]) -> dict[str, Any]:
    mapping = _mapping(value)
    for key in mapping:
        if key not in known:
            raise unknown_name("key", key, known, (key,))
    for key in required:
        if key not in mapping:
            raise InvalidValueError(
                f"the key {key!r} is missing" + (f". Add 'format: {FORMAT}'." if key == "format" else "")
            )
    return mapping


def _section(document: Mapping[str, Any], title: str, read: Callable[[str, Any], Entry]) -> dict[str, Entry]:
    entries = {}
    with within(title):
        for name, entry in _mapping({} if document.get(title) is None else document[title]).items():
            with within(name):
                entries[name] = read(name, entry)
    return entries


def _block(name: str, entry: Any, folder: Path) -> Block:
    fields = dict(_mapping(entry))
    if "type" not in fields:
        raise InvalidValueError(f"the key 'type' is missing. The types are {', '.join(BLOCK_TYPES)}.")
    kind = str(fields.pop("type"))
    if kind not in BLOCK_TYPES:
        raise unknown_name("type", kind, BLOCK_TYPES, ("type",))
    with loading(folder, name):
        return BLOCK_TYPES[kind](**fields)


def _numbers(name: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a parameter or tunable in SI, with the one `unit` that they agree on."""
    if check_name(name, "parameter or tunable") in ("s", "pi"):
        raise InvalidValueError(f"the name {name!r} has its own meaning in expressions. Choose another.")
    found: list[str] = []

    def number(value: Any) -> float:
        if value in (math.inf, -math.inf):
            return float(value)
        result, unit = measure(value)
        if unit is not None:
            found.append(unit)
            units.check(unit, found[0], repr(value))
        assert isinstance(result, float)
        return result

    numbers: dict[str, Any] = {}
    for key, value in entry.items():
        with within(key):
            if key == "percent":
                numbers[key], unit = measure(_PERCENT.sub("", value) if isinstance(value, str) else value)
                if unit is not None:
                    raise InvalidValueError(f"wrong unit: {value!r} is no percentage. Use plus_minus for an amount.")
            elif any(map(_is_percentage, _listed(value))) and not _is_percentage(
                entry.get("nominal", entry.get("initial"))
            ):
                raise InvalidValueError(
                    "this percentage could be of the nominal value or of 1. Use the key percent, or plain numbers."
                )
            elif key == "range" and not (is_list(value) and len(value) == 2):
                raise InvalidValueError("wrong size: a range is a list of two values, [lowest, highest]")
            else:
                numbers[key] = tuple(map(number, value)) if key == "range" else number(value)
    return numbers | {"unit": found[0] if found else ""}


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_percentage(value: Any) -> bool:
    return isinstance(value, str) and bool(_PERCENT.search(value))


def _mixed_units(document: Mapping[str, Any]) -> Iterator[tuple[str, Place]]:
    """Find bare numbers beside a unit that is not SI, as in ``{nominal: 30 deg, plus_minus: 2}``."""
    for title in ("parameters", "tunables"):
        for name, entry in (document.get(title) or {}).items():
            fields = entry.items() if isinstance(entry, dict) else ()
            given = [(key, item) for key, value in fields if key != "percent" for item in _listed(value)]
            measurements = [units.split(units.plain(item)) for _, item in given if isinstance(item, str)]
            others = [unit for _, unit in filter(None, measurements) if not math.isclose(units.to_si(1, unit)[0], 1)]
            for key, item in given:
                if others and not isinstance(item, str) and 0 < abs(item) < math.inf:
                    yield f"{item:g} has no unit, so it is read as SI and not in {others[0]}", (title, name, key)
                    break


def _parameter(name: str, entry: Any) -> Parameter:
    return Parameter(name, **_numbers(name, _keys(entry, ("nominal", "percent", "plus_minus", "range"), ("nominal",))))


def _tunable(name: str, entry: Any) -> Tunable:
    entry = entry if isinstance(entry, dict) else {"initial": entry}
    return Tunable(name, **_numbers(name, _keys(entry, ("initial", "range"), ("initial",))))
