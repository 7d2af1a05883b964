"""The parts of the file format that model files and the files of parts have in common."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ..blocks.spelling import respell_keys
from ..common.errors import FileError, InvalidValueError, within

FORMAT = 1

Entry = TypeVar("Entry")


def shipped(folder: str) -> dict[str, Path]:
    """Return the YAML files that come with the package in `folder`, by name."""
    package = Path(__file__).parent.parent
    installed = package / "data" / folder
    return {
        path.stem: path
        for path in sorted((installed if installed.is_dir() else package.parent / folder).glob("*.yaml"))
    }


def read_mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        found = "nothing" if value is None else "a list" if isinstance(value, list) else repr(value)[:40]
        raise InvalidValueError(f"this must be a mapping of keys to values, and there is {found}")
    return value


def read_keys(value: Any, known: tuple[str, ...], required: tuple[str, ...]) -> dict[str, Any]:
    mapping = respell_keys(read_mapping(value), known)
    for key in required:
        if key not in mapping:
            raise InvalidValueError(
                f"the key {key!r} is missing" + (f". Add 'format: {FORMAT}'." if key == "format" else "")
            )
    if "format" in required and (mapping["format"] not in (FORMAT, str(FORMAT)) or mapping["format"] is True):
        raise FileError(f"this release reads format {FORMAT}, not {mapping['format']!r}", ("format",))
    return mapping


def read_section(document: Mapping[str, Any], title: str, read: Callable[[str, Any], Entry]) -> dict[str, Entry]:
    entries = {}
    with within(title):
        for name, entry in read_mapping({} if document.get(title) is None else document[title]).items():
            with within(name):
                entries[name] = read(name, entry)
    return entries


def read_connections(document: Mapping[str, Any]) -> list[Any]:
    connections = document.get("connections") or []
    if not isinstance(connections, list):
        raise InvalidValueError("this must be a list of chains, each such as [hub.P1, array]", ("connections",))
    return connections
