"""Reads the blocks of a file, whose types may be classes or subsystems with arguments."""

from __future__ import annotations

import importlib.metadata
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..blocks.base import BLOCK_TYPES, Block
from ..blocks.loading import loading
from ..blocks.record import check_name
from ..blocks.spelling import respell, respell_keys
from ..blocks.values import naming
from ..common.errors import FileError, InvalidValueError, ModelError, unknown_name, within
from ..common.guard import entry_point
from ..diagram.source import Source
from ..diagram.subsystem import DEEPEST, INPUT, MOST_BLOCKS, Subsystem
from . import nastran as nastran  # registers its block type
from .arguments import Argument, scalars, substitute
from .document import read_document
from .files import named_file
from .modal_table import TABLES, load_modes
from .sections import read_connections, read_keys, read_mapping, read_section, shipped

ENTRY_POINTS = "sdtlib.blocks"
"""The group in which an installed package lists its block classes, each under its type."""
_SECTIONS = ("description", "arguments", "ports", "inputs", "blocks", "connections", "signals")


@dataclass(frozen=True, eq=False)
class Definition:
    """A subsystem as it is written. `local` holds those that its file defines under `subsystems`."""

    name: str
    content: Mapping[str, Any]
    arguments: Mapping[str, Argument]
    source: Source
    local: Mapping[str, Definition]

    @property
    def folder(self) -> Path:
        return Path(self.source.file).parent


def _define(name: str, content: Mapping[str, Any], source: Source, local: Mapping[str, Definition]) -> Definition:
    return Definition(name, content, read_section(content, "arguments", Argument.declared), source, local)


def read_subsystems(document: Mapping[str, Any], source: Source) -> dict[str, Definition]:
    """Return the definitions in the section `subsystems` of a file. They may use each other, in any order."""
    local: dict[str, Definition] = {}

    def read(name: str, entry: Any) -> Definition:
        lines = {place[2:]: line for place, line in source.lines.items() if place[:2] == ("subsystems", name)}
        content = read_keys(entry, _SECTIONS, ("blocks",))
        return _define(check_name(name, "subsystem"), content, Source(source.file, lines), local)

    local.update(read_section(document, "subsystems", read))
    return local


def read_part(path: Path) -> Definition:
    """Return the definition in the file of a part."""
    content, source = read_document(path)
    with source.locating():
        document = read_keys(content, ("format", *_SECTIONS, "subsystems"), ("format", "blocks"))
        return _define(path.name, document, source, read_subsystems(document, source))


@dataclass
class BlockReader:
    """Makes the blocks of one model, with those of all the subsystems in it."""

    _files: dict[str, Definition] = field(default_factory=dict)
    _open: list[Definition] = field(default_factory=list)
    _stems: dict[str, str] = field(default_factory=dict)
    _count: int = 0

    def blocks(
        self,
        document: Mapping[str, Any],
        folder: Path,
        local: Mapping[str, Definition],
        values: Mapping[str, Any] | None = None,
        prefix: str = "",
    ) -> dict[str, Block]:
        """Return the section `blocks`, with `values` in the place of arguments."""

        def read(name: str, entry: Any) -> Block:
            fields = {respell(key, ("type", INPUT, "modes")): value for key, value in read_mapping(entry).items()}
            if len(fields) < len(entry):
                raise InvalidValueError("a key is given twice, in two spellings")
            if "type" not in fields:
                types = ", ".join([*local, *BLOCK_TYPES, *shipped("blocks")])
                raise InvalidValueError(f"the key 'type' is missing. The types are {types}.")
            if self._open:
                self._count += 1
            if self._count > MOST_BLOCKS:
                raise InvalidValueError(f"the model's subsystems hold over {MOST_BLOCKS} blocks in all")
            kind = self.find(str(fields.pop("type")), folder, local)
            signals = {INPUT: fields.pop(INPUT)} if INPUT in fields else {}
            fields = substitute(fields, values or {}) | signals
            if isinstance(fields.get("modes"), str) and fields["modes"].lower().endswith(TABLES):
                with within("modes"):
                    fields["modes"] = load_modes(named_file(folder, fields["modes"]))
            if isinstance(kind, Definition):
                return self.use(kind, fields, folder, f"{prefix}{name}.")
            return self._make(kind, fields, folder, prefix + name)

        return read_section(document, "blocks", read)

    def _make(self, kind: type[Block], fields: Mapping[str, Any], folder: Path, path: str) -> Block:
        """Make a block, which may name parameters after its path. Those of two blocks must not fall together."""
        with loading(folder, stem := path.replace(".", "_")):
            block = kind(**fields)
        named = any(isinstance(value, str) and value.startswith(f"{stem}_") for _, value in block)
        if named and self._stems.setdefault(stem, path) != path:
            raise InvalidValueError(f"{path} and {self._stems[stem]} would give their parameters one name. Rename one.")
        return block

    def find(self, kind: str, folder: Path, local: Mapping[str, Definition]) -> Definition | type[Block]:
        """Return what a `type` stands for."""
        catalogue = shipped("blocks")
        kind = respell(kind, [*local, *BLOCK_TYPES, *catalogue])
        if kind in local:
            return local[kind]
        if kind in BLOCK_TYPES:
            return BLOCK_TYPES[kind]
        if kind.lower().endswith((".yaml", ".yml")):
            path = named_file(folder, kind)
            if not os.path.isfile(path):
                raise FileError(f"there is no file {str(path)!r}", ("type",))
            return self._file(path)
        if kind in catalogue:
            return self._file(catalogue[kind])
        installed = importlib.metadata.entry_points(group=ENTRY_POINTS)
        if kind not in installed.names:
            raise unknown_name("type", kind, [*local, *BLOCK_TYPES, *catalogue, *sorted(installed.names)], ("type",))
        return _installed(installed[kind])

    def _file(self, path: Path) -> Definition:
        if (key := os.path.realpath(path)) not in self._files:
            with _inside(Source()):
                self._files[key] = read_part(path)
        return self._files[key]

    def use(self, definition: Definition, given: Mapping[str, Any], folder: Path, prefix: str) -> Subsystem:
        """Return a subsystem with the caller's arguments, whose file names start from `folder`."""
        if definition in self._open:
            cycle = [other.name for other in self._open[self._open.index(definition) :]]
            raise FileError(f"a subsystem cannot hold itself: {' uses '.join([*cycle, definition.name])}", ("type",))
        if len(self._open) >= DEEPEST:
            raise FileError(f"subsystems nest deeper than {DEEPEST} levels", ("type",))
        values = _bind(definition, given, folder)
        content, names = definition.content, scalars(values)
        self._open.append(definition)
        with _inside(definition.source), naming(names):
            fields: dict[str, Any] = {
                "blocks": self.blocks(content, definition.folder, definition.local, values, prefix),
                "connections": read_connections(content),
                "ports": read_section(content, "ports", lambda name, entry: entry),
                "inputs": read_section(content, "inputs", lambda name, entry: substitute(entry, values)),
                "signals": read_section(content, "signals", lambda name, entry: entry),
                "arguments": names,
            }
            Subsystem(**fields)  # What is wrong here is the definition's fault, and not the caller's.
        self._open.pop()
        arguments = {key: value for key, value in given.items() if key != INPUT}
        return Subsystem(**fields, input=given.get(INPUT)).written_in(definition.source, (definition, arguments))


def _bind(definition: Definition, given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Read the caller's values with the caller's names, and each default with the arguments before it."""
    given = respell_keys(given, definition.arguments, also=[INPUT], kind="argument")
    values: dict[str, Any] = {}
    for name, argument in definition.arguments.items():
        if name in given and (given[name] is not None or argument.required or argument.default is not None):
            with within(name):
                values[name] = argument.read(given[name], folder)
        elif argument.required:
            raise InvalidValueError(f"the argument {name!r} is missing. {argument.description}".strip())
        else:
            with _inside(definition.source), within("arguments", name, "default"), naming(scalars(values)):
                default = substitute(argument.default, values)
                values[name] = None if default is None else argument.read(default, definition.folder)
    return values


@contextmanager
def _inside(source: Source) -> Iterator[None]:
    """Put the line in this definition in front of the lines that an error names already."""
    try:
        yield
    except ModelError as error:
        name_line(error, source)
        if error.place[:1] == ("blocks",) and len(error.place) > 1:
            error.place = error.place[1:]
        raise


def name_line(error: ModelError, source: Source) -> None:
    """Add the line of an error's place. If the error is from inside a subsystem, that is the line of its use."""
    place = error.place[:2] if error.source else error.place
    error.source = ": ".join(filter(None, (source.locate(place), error.source)))


def _installed(entry: importlib.metadata.EntryPoint) -> type[Block]:
    try:
        found = entry.load()
    except (ImportError, AttributeError) as error:
        raise FileError(f"the installed type {entry.name!r} does not load: {error}", ("type",)) from error
    if not (isinstance(found, type) and issubclass(found, Block)):
        raise FileError(f"the installed type {entry.name!r} is {entry.value}, which is no block class", ("type",))
    return found


@entry_point
def load_part(part: str | os.PathLike[str], name: str, /, **arguments: Any) -> Subsystem:
    """Return a part of the catalogue, or of a YAML file, as a block for a model that is built in Python.

    `name` starts the names of the parameters that the part makes itself, so each use needs its own.

    Parameters
    ----------
    part
        A name that ``sdtlib list parts`` shows, or the path of a YAML file.
    name
        The name that the block will have in the model.
    arguments
        The part's own keys, as in a model file.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> tank = load_part("tank", "fuel", mass=60, inertia=[2, 2, 2], slosh_mass=12, slosh_frequency="0.1 Hz")
    >>> round(sdt.Model({"fuel": tank}).mass_properties().mass, 9)
    60.0
    """
    path = Path(part)
    if not path.suffix and len(path.parts) == 1:
        if path.name not in (catalogue := shipped("blocks")):
            raise unknown_name("part", path.name, catalogue)
        path = catalogue[path.name]
    definition = read_part(path)
    with within("blocks", check_name(name, "block")):
        return BlockReader().use(definition, arguments, Path(), f"{name}.")
