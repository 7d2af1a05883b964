"""Model files: a `Model` in, YAML out."""

from __future__ import annotations

import contextlib
import io
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.representer import RoundTripRepresenter
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from ..blocks.record import Record
from ..common import units
from ..common.errors import FileError, InvalidValueError, ModelError, ModelWarning, within
from ..common.guard import entry_point
from ..common.notation import Notation
from ..diagram.comparison import same
from ..diagram.model import Model
from ..lft.expression import Dynamics, Expression, Parameter, Quantity
from ..lft.printer import plain_number
from ..lft.system import UncertainSystem
from .document import LARGEST, parse_document
from .entries import Entry, EntryWriter, Scope
from .files import write_bytes
from .model_file import read_model, read_quantity
from .sections import FORMAT

_WIDTH = 120
_TYPED_DIGITS = 12
"""A number that was typed has no more digits than this. The rest are the rounding of a change of unit."""
_COMPARED = ("blocks", "connections", "inputs", "signals", "requirements", "constants", "quantities")


class _Representer(RoundTripRepresenter):
    """Writes None as null, where ruamel.yaml would leave a gap."""


_Representer.add_representer(type(None), lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null"))


@entry_point
def save_model(path: str | os.PathLike[str], model: Model) -> None:
    """Write a model file from which `load` gives the same model back, whether it was read or built in Python.

    Values keep the units and the constants that they were given with. Files that blocks read, such as NASTRAN results,
    are named and not copied. The text is read back and compared with the model before anything is written.

    Parameters
    ----------
    path
        The YAML file to write. If writing fails, the old one stays as it was.
    model
        A `Model`.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> hub = sdt.RigidBody(mass=sdt.Parameter("m", "0.4 tonne", percent=10), inertia=[8, 9, 10])
    >>> sdt.save_model("hub.yaml", sdt.Model({"hub": hub}))
    >>> sdt.load("hub.yaml").parameters["m"].range
    (360.0, 440.0)
    """
    if not isinstance(model, Model) or not isinstance(path, str | os.PathLike):
        raise InvalidValueError("save_model takes the path of a file, and then a Model")
    file = Path(path)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # The model gave them when it was made.
        document = _document(model, file.parent)
        text = _text(document, file)
        try:
            _check_same(model, read_model(*parse_document(text, file)))
        except ModelError as error:
            raise FileError(f"the model cannot be written as a file: {error.cause}", error.place, str(file)) from None
    write_bytes(file, text.encode())


def _document(model: Model, folder: Path) -> Entry:
    writer = EntryWriter(folder)
    documents = {}
    for title, each in (model.configurations or {"": model}).items():
        with within(*(("configurations", title) if title else ())):
            documents[title] = _sections(each, writer)
    base = dict(next(iter(documents.values())))
    # A patch may not touch the tunables, and may add only such names as the file uses. It may remove any.
    for section in ("constants", "parameters", "tunables"):
        for document in documents.values():
            base[section] = base[section] | {
                key: entry for key, entry in document[section].items() if key not in base[section]
            }
    patches = {title: _patch(base, each | {"tunables": base["tunables"]}) for title, each in documents.items() if title}
    whole = {"format": FORMAT, "name": model.name, **base, "subsystems": writer.subsystems, "configurations": patches}
    return {key: value for key, value in whole.items() if value or key == "blocks"}


def _sections(model: Model, writer: EntryWriter) -> Entry:
    scope = Scope({**model.quantities, **model.constants})
    records = [*model.blocks.values(), *model.requirements.values()]
    # Some blocks make their own, as a tunable controller does, and will again.
    made = {quantity.name for record in records for quantity in record.quantities()}
    made -= set(_named([*records, *model.constants.values()]))
    declared = [q for q in model.quantities.values() if q.name not in made and not isinstance(q, Dynamics)]
    requirements = {}
    for name, requirement in model.requirements.items():
        with within("requirements", name):
            requirements[name] = writer.requirement(requirement, scope)
    return {
        "constants": {name: writer.value(value, scope) for name, value in model.constants.items()},
        "parameters": {q.name: _quantity(q) for q in declared if isinstance(q, Parameter)},
        "tunables": {q.name: _quantity(q) for q in declared if not isinstance(q, Parameter)},
        "subsystems": {},
        "inputs": dict(model.inputs),
        "blocks": writer.blocks(model.blocks, scope),
        "connections": writer.value(model.connections, scope),
        "signals": writer.value(model.signals, scope),
        "requirements": requirements,
    }


def _named(value: Any) -> Iterator[str]:
    """Yield the names of the quantities that stand in the values of keys."""
    if isinstance(value, Expression | UncertainSystem):
        yield from value.quantities
    elif isinstance(value, Record | Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _named(entry)


def _quantity(quantity: Quantity) -> Entry:
    """Return the shortest entry that gives a parameter or a tunable back exactly, in its own unit if that can be."""
    section = "parameters" if isinstance(quantity, Parameter) else "tunables"
    in_si = Notation(units.readable(quantity.unit))
    with within(section, quantity.name):
        for notation, digits in ((quantity.notation or in_si, _TYPED_DIGITS), (in_si, 17)):
            for entry in _spellings(quantity, notation, digits):
                with contextlib.suppress(ModelError) if digits == _TYPED_DIGITS else contextlib.nullcontext():
                    if same(read_quantity(section, quantity.name, entry), quantity):
                        return entry
        raise InvalidValueError(f"its unit, {quantity.unit!r}, is no SI unit")


def _spellings(quantity: Quantity, notation: Notation, digits: int) -> Iterator[Entry]:
    def text(value: float, unit: str = notation.unit, size: float = notation.size) -> Any:
        number = plain_number(float(f"{value / size:.{digits}g}"))
        return f"{number} {unit}" if unit and math.isfinite(value) else number

    nominal, ends = text(quantity.nominal), [text(end) for end in quantity.range]
    if not isinstance(quantity, Parameter):
        yield {"initial": nominal} | ({} if quantity.range == (-math.inf, math.inf) else {"range": ends})
        return
    if digits == _TYPED_DIGITS:
        percent = text(100 * quantity.scale / abs(quantity.nominal), "", 1) if quantity.nominal else None
        if percent and percent < 100 and round(percent, 2) == percent:
            yield {"nominal": nominal, "percent": percent}
        yield {"nominal": nominal, "plus_minus": text(quantity.scale)}
    yield {"nominal": nominal, "range": ends}


def _patch(base: Entry, target: Entry) -> Entry:
    """Return the JSON merge patch (RFC 7396) that makes `target` of `base`."""
    patch: Entry = {key: None for key in base if key not in target}
    for key, value in target.items():
        if key not in base or value != base[key]:
            is_nested = isinstance(value, dict) and isinstance(base.get(key), dict)
            patch[key] = _patch(base[key], value) if is_nested else value
    return patch


def _text(document: Entry, path: Path) -> str:
    """Return the YAML. If a text would be read as something else, as MATLAB's matrices are, all texts are quoted."""
    yaml = YAML()
    yaml.Representer = _Representer
    yaml.width = LARGEST
    yaml.indent(mapping=2, sequence=4, offset=2)
    for is_quoted in (False, True):
        parts = []
        for key, section in document.items():
            stream = io.StringIO()
            yaml.dump({key: _styled(section, is_quoted, 0)}, stream)
            parts.append(("\n" if isinstance(section, dict | list) else "") + stream.getvalue())
        if len((text := "".join(parts)).encode()) > LARGEST:
            raise FileError(f"the model takes over {LARGEST / 1e6:g} MB as text, which load refuses", source=str(path))
        with contextlib.suppress(ModelError):
            if parse_document(text, path)[0] == document:
                break
    return text


def _styled(value: Any, is_quoted: bool, depth: int) -> Any:
    """Put on one line what fits there, and every list of plain values. A section has a line for each entry."""
    if isinstance(value, str):
        return DoubleQuotedScalarString(value) if is_quoted else value
    if not isinstance(value, dict | list):
        return value
    styled: Any
    if isinstance(value, dict):
        styled = CommentedMap((key, _styled(entry, is_quoted, depth + 1)) for key, entry in value.items())
    else:
        styled = CommentedSeq(_styled(entry, is_quoted, depth + 1) for entry in value)
    is_row = isinstance(value, list) and not any(isinstance(entry, dict | list) for entry in value)
    # The key takes about 20 columns.
    if depth and (is_row or len(repr(value).replace("'", "")) + 2 * depth + 20 <= _WIDTH):
        styled.fa.set_flow_style()
    return styled


def _check_same(model: Model, loaded: Model) -> None:
    for title, each in (model.configurations or {"": model}).items():
        other = loaded.configurations[title] if title else loaded
        for section in _COMPARED:
            expected, found = getattr(each, section), getattr(other, section)
            if section == "quantities" and title:  # A file's tunables are those of all its configurations.
                found = {name: q for name, q in found.items() if name in expected or isinstance(q, Parameter)}
            if not same(expected, found):
                raise InvalidValueError("it would not read back the same", (section,))
