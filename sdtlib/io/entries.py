"""Blocks and requirements as the entries of a model file.

Nothing here knows a type of block or a kind of requirement. Each is written as it was given, with its units and its
constants, and then read back. If that gives anything else, as after an edit, it is written from its values in SI.
"""

from __future__ import annotations

import dataclasses
import numbers
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..blocks.base import BLOCK_TYPES, Block
from ..blocks.record import Record
from ..blocks.system_value import write_system
from ..blocks.values import Measured, Scalar, naming
from ..common import units
from ..common.errors import InvalidValueError, ModelError, within
from ..diagram.comparison import same
from ..diagram.source import Source
from ..diagram.subsystem import INPUT, Subsystem
from ..lft.expression import Expression, Quantity
from ..lft.parser import NAME
from ..lft.printer import as_text, plain_number
from ..lft.system import UncertainSystem
from ..requirements import Requirement
from .constants import names_in
from .parts import BlockReader, Definition, read_subsystems
from .sections import shipped

Entry = dict[str, Any]


class Scope:
    """The `names` that the texts of a model or a subsystem may use. A quantity gets one when it is first written."""

    def __init__(self, names: Mapping[str, Scalar], reserved: frozenset[str] = frozenset()) -> None:
        self.names, self._reserved = dict(names), reserved

    def name_of(self, quantity: Quantity) -> str:
        name = quantity.name
        while name in self._reserved or not same(self.names.get(name, quantity), quantity):
            name += "_"
        self.names[name] = quantity
        return name


class EntryWriter:
    """Writes the entries of a file in `folder`. `subsystems` gathers the definitions that they use."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.subsystems: dict[str, Entry] = {}

    def value(self, value: Any, scope: Scope) -> Any:
        """Return a value as plain data."""
        if isinstance(value, Measured) and value.unit:
            return f"{plain_number(value)} {units.readable(value.unit)}"
        if isinstance(value, Expression):
            text = as_text(value, scope.name_of)
            return f"({text})" if units.split(text) else text
        if isinstance(value, UncertainSystem):
            return self.value(write_system(value, scope.name_of), scope)
        if isinstance(value, Record):
            return self._first(self._keys(value, scope), lambda entry: type(value)(**entry), value, scope)
        if isinstance(value, Path):
            return self._relative(value)
        if hasattr(value, "toarray") or isinstance(value, np.ndarray | np.generic):
            return self.value((value.toarray() if hasattr(value, "toarray") else value).tolist(), scope)
        if dataclasses.is_dataclass(value):
            fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
            value = {field.name: entry for field, entry in fields if entry != field.default}
        if isinstance(value, Mapping):
            return {key: self.value(entry, scope) for key, entry in value.items() if entry is not None}
        if isinstance(value, list | tuple | range):
            return [self.value(entry, scope) for entry in value]
        if value is None or isinstance(value, str | bool):
            return value
        if isinstance(value, numbers.Real):
            return plain_number(float(value))
        what = "Python code" if callable(value) else f"a {type(value).__name__}"
        raise InvalidValueError(f"a model file cannot hold {what}")

    def _relative(self, path: Path) -> str:
        """Name a file from the folder, if the two share a folder below the root, so that they can be moved together."""
        full, folder = Path(os.path.realpath(path)), Path(os.path.realpath(self._folder))
        return Path(os.path.relpath(full, folder) if full.parts[:2] == folder.parts[:2] else full).as_posix()

    def _keys(self, record: Record, scope: Scope) -> Iterator[Callable[[], Entry]]:
        """Yield ways to write the keys of a record, the most readable first."""
        fields = type(record).model_fields
        keys = {field.alias or name: name for name, field in fields.items()} | {name: name for name in fields}
        given = {keys[key]: value for key, value in record.written.items() if key in keys}
        held = {name: getattr(record, name) for name in fields}
        # A file's name starts from another folder now, and a graph may have rewired the input.
        fixed = {name for name, value in held.items() if isinstance(value, Path | UncertainSystem) or name == INPUT}
        changed = [name for name in fields if name in record.model_fields_set]
        for chosen in (
            {name: held[name] if name in fixed else value for name, value in given.items()},
            {name: held[name] for name in given},
            {name: held[name] for name in changed},
        ):
            single = {name: value[0] for name, value in chosen.items() if _is_one_signal(value) and value is held[name]}
            named = {
                fields[name].alias or name: value
                for name, value in sorted((chosen | single).items(), key=lambda item: item[0] != INPUT)
            }
            yield lambda named=named: self.value(named, scope)  # type: ignore[misc]

    def _first(
        self, ways: Iterator[Callable[[], Entry]], read: Callable[[Entry], Any], record: Any, scope: Scope
    ) -> Entry:
        """Return the first entry that gives the record back when it is read."""
        failure = None
        for way in ways:
            try:
                entry = way()
                with naming(scope.names):
                    if same(read(entry), record):
                        return entry
                failure = None
            except ModelError as error:
                failure = error
        raise failure or InvalidValueError("it cannot be written so that it reads back the same")

    def requirement(self, requirement: Record, scope: Scope) -> Entry:
        return self._first(self._keys(requirement, scope), lambda entry: Requirement(**entry), requirement, scope)

    def blocks(self, blocks: Mapping[str, Block], scope: Scope, prefix: str = "") -> dict[str, Entry]:
        entries = {}
        for name, block in blocks.items():
            with within("blocks", name):
                entries[name] = self._block(name, block, scope, prefix)
        return entries

    def _block(self, name: str, block: Block, scope: Scope, prefix: str) -> Entry:
        def read(entry: Entry) -> Block:
            local = read_subsystems({"subsystems": self.subsystems}, Source(str(self._folder / "model.yaml")))
            values = {key: value for key, value in scope.names.items() if prefix}
            return BlockReader().blocks({"blocks": {name: entry}}, self._folder, local, values, prefix)[name]

        if isinstance(block, Subsystem):
            return self._first(self._uses(block, scope, prefix + name), read, block, scope)
        kind = getattr(block, "type_name", None)
        if BLOCK_TYPES.get(str(kind)) is not type(block):
            raise InvalidValueError(f"its class, {type(block).__name__}, needs a type_name of its own to be in a file")
        ways = (lambda way=way: {"type": kind, **way()} for way in self._keys(block, scope))
        return self._first(ways, read, block, scope)

    def _uses(self, subsystem: Subsystem, scope: Scope, path: str) -> Iterator[Callable[[], Entry]]:
        """Yield ways to write a subsystem: by the definition that it was read from, and block by block."""
        signals = subsystem.input or ()
        driven = {INPUT: signals[0] if len(signals) == 1 else list(signals)} if signals else {}
        if subsystem.made_from:
            definition, given = subsystem.made_from
            before = dict(self.subsystems)
            yield lambda: {"type": self._type_of(definition), **driven, **self.value(given, scope)}
            self.subsystems = before
        yield lambda: self._opened(subsystem, scope, path) | driven

    def _type_of(self, definition: Definition) -> str:
        """Return the `type` of a part, or copy a definition that stood in a file's `subsystems` with those it uses."""
        if definition.local.get(definition.name) is not definition:
            path = Path(definition.source.file)
            is_shipped = same(shipped("blocks").get(path.stem), path) and path.stem not in self.subsystems
            return path.stem if is_shipped else self._relative(path)
        if self.subsystems.setdefault(definition.name, dict(definition.content)) != definition.content:
            raise InvalidValueError(f"two different subsystems are called {definition.name}")
        for entry in definition.content["blocks"].values():
            if (inner := definition.local.get(str(entry.get("type")))) is not None:
                self._type_of(inner)
        return definition.name

    def _opened(self, subsystem: Subsystem, outer: Scope, path: str) -> Entry:
        """Define a subsystem, with an argument for each parameter in it, and return the entry that uses it."""
        inputs = [getattr(block, INPUT, None) or () for block in subsystem.blocks.values()]
        words = names_in(self.value([*inputs, *subsystem.signals.values()], Scope({})))
        named = {name: value for name, value in subsystem.arguments.items() if name.partition("[")[0] in words}
        reserved = {"type", INPUT, *subsystem.blocks, *subsystem.inputs, *subsystem.signals, *_texts_in(subsystem)}
        scope = Scope(named, frozenset(reserved - set(named)))
        blocks = self.blocks(subsystem.blocks, scope, f"{path}.")
        arguments: dict[str, Any] = {}
        for name, value in scope.names.items():
            if listed := re.fullmatch(rf"({NAME})\[\d+\]", name):
                arguments.setdefault(listed[1], []).append(value)
            else:
                arguments[name] = value
        content = {
            "arguments": {name: _declared(value) for name, value in arguments.items()},
            "ports": subsystem.ports,
            "inputs": subsystem.inputs,
            "blocks": blocks,
            "connections": subsystem.connections,
            "signals": subsystem.signals,
        }
        content = self.value({key: value for key, value in content.items() if value or key == "blocks"}, Scope({}))
        kind = next((name for name, known in self.subsystems.items() if known == content), path.replace(".", "_"))
        while self.subsystems.get(kind, content) != content or kind in BLOCK_TYPES or kind in shipped("blocks"):
            kind += "_part"
        self.subsystems[kind] = content
        return {"type": kind, **self.value(arguments, outer)}


def _is_one_signal(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], str)


def _texts_in(subsystem: Subsystem) -> Iterator[str]:
    """Yield the words that its blocks hold as such. An argument of the same name would be put in their place."""
    return (value for block in subsystem.blocks.values() for _, value in block if isinstance(value, str))


def _declared(value: Any) -> Entry:
    entries = value if isinstance(value, list) else [value]
    is_dynamic = any(isinstance(entry, Expression) and entry.is_dynamic for entry in entries)
    return ({"kind": "transfer"} if is_dynamic else {}) | ({"shape": len(value)} if isinstance(value, list) else {})
