"""The section `configurations` of a model file. Each is a JSON merge patch (RFC 7396) of the rest of the file."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ..blocks.spelling import respell, respell_keys
from ..common.errors import InvalidValueError, ModelError, Place, unknown_name, within
from ..diagram.source import Source
from .constants import names_in
from .sections import read_mapping

SECTION = "configurations"
_SHARED = {
    "format": "a file has one format",
    "tunables": "the tunables are shared: one controller serves all configurations",
    SECTION: "a configuration has none of its own",
}
_MUST_BE_USED = {"constants": "constant", "parameters": "parameter", "inputs": "input", "signals": "signal"}
_MUST_BE_WHOLE = {"blocks": "block", "requirements": "requirement", "parameters": "parameter"}


class Patched:
    """The `document` that the configuration `name` makes of a file, and the `source` of each place in it.

    The standard lets a patch remove what is not there, or add what nothing reads. Here both are refused: a slip in a
    name would otherwise leave the configuration unchanged, and it would be proven under a wrong title.
    """

    def __init__(self, file: Mapping[str, Any], source: Source, name: str, sections: Collection[str]) -> None:
        self._base = {key: value for key, value in file.items() if key != SECTION}
        self._name, self._written, self._lines = name, source.lines, dict(source.lines)
        with source.locating(), within(SECTION, name):
            patch = read_mapping({} if file[SECTION][name] is None else file[SECTION][name])
            for key in respell_keys(patch, sections).keys() & _SHARED.keys():
                raise InvalidValueError(f"this cannot be patched, since {_SHARED[key]}", (key,))
            self.document: dict[str, Any] = self._merge(self._base, patch, (), (), sections)
            self._check_used()
        self.source = replace(source, lines=self._lines, configuration=name)

    def _merge(self, target: Any, patch: Any, place: Place, written: Place, known: Collection[str] = ()) -> Any:
        """Return `target` patched. It is at `place` in the file, and the patch has it at `written`."""
        if not (isinstance(patch, dict) and isinstance(target, dict)):
            self._move_lines(place, written)
        if not isinstance(patch, dict):
            return patch
        merged = dict(target) if isinstance(target, dict) else {}
        for given, value in patch.items():
            # The user's own names are exact. Keys may be spelled in any of the ways that a file accepts.
            key = given if len(place) == 1 or place[-1:] == ("ports",) else respell(given, known or merged)
            if value is not None:
                merged[key] = self._merge(merged.get(key), value, (*place, key), (*written, given))
            elif key in merged:
                del merged[key]
            else:
                error = unknown_name("name", given, merged, (*written, given))
                error.cause = f"there is nothing to remove: {error.cause}"
                raise error
        return merged

    def _move_lines(self, place: Place, written: Place) -> None:
        start = (SECTION, self._name, *written)
        self._lines = {at: line for at, line in self._lines.items() if at[: len(place)] != place}
        self._lines |= {(*place, *at[len(start) :]): n for at, n in self._written.items() if at[: len(start)] == start}

    def _added(self, section: str) -> list[str]:
        entries, before = self.document.get(section), self._base.get(section) or {}
        return [name for name in entries if name not in before] if isinstance(entries, dict) else []

    def _check_used(self) -> None:
        used = names_in({key: value for key, value in self.document.items() if key != "name"})
        for section, kind in _MUST_BE_USED.items():
            for name in self._added(section):
                if name not in used and "." not in name:  # A name with a dot drives a port, and the wiring checks it.
                    error = unknown_name(kind, name, self._base.get(section) or (), (section, name))
                    error.cause = f"nothing in the file uses this: {error.cause}"
                    raise error

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Where a new entry lacks a key, say that it may have been meant to change an entry of the file."""
        try:
            yield
        except ModelError as error:
            section, name = (*map(str, error.place), "", "")[:2]
            if section in _MUST_BE_WHOLE and name in self._added(section) and "is missing" in error.cause:
                unknown = unknown_name(_MUST_BE_WHOLE[section], name, self._base.get(section) or ())
                error.cause = f"{unknown.cause} As a new one it is not complete: {error.cause}"
            raise
