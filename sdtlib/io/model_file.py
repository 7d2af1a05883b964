"""Model files: YAML in, a `Model` out."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ..blocks.record import check_name
from ..blocks.values import Physical, is_list, measure, naming
from ..common import units
from ..common.errors import FileError, InvalidValueError, ModelError, ModelWarning, Place, unknown_name, within
from ..common.guard import entry_point
from ..common.notation import Notation
from ..diagram.configurations import check_configuration_name
from ..diagram.model import Model
from ..diagram.source import Source
from ..lft.expression import Parameter, Quantity, Tunable
from ..requirements import Requirement
from .constants import Constants
from .document import read_document
from .files import recording
from .parts import BlockReader, name_line, read_subsystems
from .patches import Patched
from .sections import read_connections, read_keys, read_mapping, read_section
from .sections import shipped as shipped

_SECTIONS = (
    "format",
    "name",
    "constants",
    "parameters",
    "tunables",
    "subsystems",
    "inputs",
    "blocks",
    "connections",
    "signals",
    "requirements",
    "configurations",
)

_Quantity = TypeVar("_Quantity", bound=Quantity)
_PERCENT = re.compile(r"(%|percent)\s*$")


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


@entry_point
def load(model: str | os.PathLike[str]) -> Model:
    """Read a model file, given its path or the name of a shipped model.

    Parameters
    ----------
    model
        The path of a YAML file, or a name that ``sdtlib list models`` shows.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> list(sdt.load("starter").tunables)
    ['Kp', 'Kv']
    """
    with recording() as digests:
        content, source = read_document(find(model))
        return read_model(content, replace(source, digests=digests))


def read_model(content: Any, source: Source) -> Model:
    """Return the model that the content of a file describes."""
    with source.locating():
        document = read_keys(content, _SECTIONS, required=("format", "blocks"))
        names = read_section(document, "configurations", lambda name, _: name)
        for name in names:
            check_configuration_name(name)
    if not names:
        return _model(document, source)
    configurations = {}
    for name in names:
        patched = Patched(document, source, name, _SECTIONS)
        with patched.explaining():
            configurations[name] = _model(patched.document, patched.source)
    return Model.from_configurations(configurations, name=_title(document, source), source=source)


def _title(document: Mapping[str, Any], source: Source) -> str:
    return str(document.get("name") or Path(source.file).stem)


def _model(document: Mapping[str, Any], source: Source) -> Model:
    with source.locating():
        names = [name for title in ("parameters", "tunables") for name in read_section(document, title, lambda *_: 0)]
        written = Constants(document, names)
        with naming(written.certain()):
            parameters = read_section(document, "parameters", _parameter)
            tunables = read_section(document, "tunables", _tunable)
        for name in parameters.keys() & tunables.keys():
            raise InvalidValueError(f"{name} is a parameter already", ("tunables", name))
        quantities: dict[str, Quantity] = {**parameters, **tunables}
        constants = written.all(quantities)
        for cause, place in _mixed_units(document):
            warnings.warn(ModelWarning(cause, place, source.locate(place)), stacklevel=2)
        subsystems = read_subsystems(document, source)
    with naming(quantities | constants):
        try:
            blocks = BlockReader().blocks(document, Path(source.file).parent, subsystems)
            requirements = read_section(document, "requirements", lambda _, entry: Requirement(**read_mapping(entry)))
            connections = read_connections(document)
        except ModelError as error:
            name_line(error, source)
            raise
    return Model(
        blocks,
        connections,
        inputs=document.get("inputs"),
        signals=document.get("signals"),
        requirements=requirements,
        quantities=quantities.values(),
        constants=constants,
        name=_title(document, source),
        source=source,
    )


def read_value(model: Model, name: str, value: Any) -> float:
    """Return `value`, a number or a text with a unit, as the SI value of the model's parameter or tunable `name`."""
    if name in model.constants and name not in model.quantities:
        raise InvalidValueError(f"{name} is a constant. Change it in the file, or in a configuration.")
    if name not in model.quantities:
        raise unknown_name("parameter or tunable", name, model.quantities)
    number: float = Physical(model.quantities[name].unit or None, fixed=True).read(value)
    return number


@entry_point
def load_values(model: Model, path: str | os.PathLike[str]) -> dict[str, float]:
    """Read values for the model's tunables and parameters, from a mapping of names to values or from a result.json.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    path
        A YAML file, or a result.json.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> from pathlib import Path
    >>> _ = Path("gains.yaml").write_text("Kp: 30")
    >>> sdt.load_values(sdt.load("starter"), "gains.yaml")
    {'Kp': 30.0}
    """
    content, source = read_document(Path(path))
    with source.locating():
        is_result = isinstance(read_mapping(content).get("values"), dict)
        values = {}
        for name, value in (content["values"] if is_result else content).items():
            with within("values", name) if is_result else within(name):
                values[name] = read_value(model, name, value)
        return values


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
        if not isinstance(result, float):
            raise InvalidValueError(f"this must be a plain number, not {result}")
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
            given = [(key, item) for key, value in fields if key.lower() != "percent" for item in _listed(value)]
            measurements = [units.split(units.plain(item)) for _, item in given if isinstance(item, str)]
            others = [unit for _, unit in filter(None, measurements) if not math.isclose(units.to_si(1, unit)[0], 1)]
            for key, item in given:
                if others and not isinstance(item, str) and 0 < abs(item) < math.inf:
                    yield f"{item:g} has no unit, so it is read as SI and not in {others[0]}", (title, name, key)
                    break


def _as_written(quantity: _Quantity, entry: Mapping[str, Any]) -> _Quantity:
    """Give a quantity the unit of its nominal value, or else the first other unit in its entry."""
    values = [entry[key] for key in ("nominal", "initial", "plus_minus", "range") if key in entry]
    notations = (Notation.of(item, quantity.unit) for value in values for item in _listed(value))
    quantity.notation = next(filter(None, notations), None)
    return quantity


def read_quantity(section: str, name: str, entry: Any) -> Quantity:
    """Return what an entry of the section `parameters` or `tunables` defines."""
    return _parameter(name, entry) if section == "parameters" else _tunable(name, entry)


def _parameter(name: str, entry: Any) -> Parameter:
    keys = read_keys(entry, ("nominal", "percent", "plus_minus", "range"), ("nominal",))
    return _as_written(Parameter(name, **_numbers(name, keys)), keys)


def _tunable(name: str, entry: Any) -> Tunable:
    keys = read_keys(entry if isinstance(entry, dict) else {"initial": entry}, ("initial", "range"), ("initial",))
    return _as_written(Tunable(name, **_numbers(name, keys)), keys)
