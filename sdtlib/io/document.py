"""Reads YAML into plain dictionaries, lists and scalars, and remembers the line of each."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from ..common.errors import FileError, InvalidValueError, Place
from ..common.units import NUMBER
from ..diagram.source import Source
from .brackets import DECIMAL_COMMA, read_call, read_matrix
from .files import read_text

DEEPEST = 30
MOST_COPIES = 100_000
LARGEST = 2_000_000
_STANDARD_TAG = re.compile(r"tag:yaml.org,2002:(map|seq|str|int|float|bool|null|merge|timestamp|value)")
_WORDS = {
    "": None,
    "~": None,
    "null": None,
    "true": True,
    "false": False,
    ".inf": math.inf,
    "+.inf": math.inf,
    "-.inf": -math.inf,
}


def read_document(path: Path) -> tuple[Any, Source]:
    """Return the content of a YAML or JSON file, and where each part of it stands."""
    return parse_document(read_text(path, LARGEST).rstrip("\x1a"), path)  # An old Windows mark for the end of a file.


def parse_document(text: str, path: Path) -> tuple[Any, Source]:
    """Return what `read_document` would, if the file held this text."""
    if deep := re.search(rf"(?:[\[{{]\s*){{{4 * DEEPEST}}}", text):  # The parser takes long to refuse these.
        line = text.count("\n", 0, deep.start()) + 1
        raise FileError(f"the file nests deeper than {DEEPEST} levels", source=f"{path}:{line}")
    try:
        root = YAML(typ="safe", pure=True).compose(text)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = "a tab is used for indentation; use spaces" if "'\\t'" in str(error.problem) else error.problem
        start = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        if any(at and text[max(at.index - 1, 0) : at.index + 1] == "]'" for at in (mark, error.context_mark)):
            cause = "a matrix cannot be transposed with '. Write its rows"
        if space := re.search(r"(?::|^ *-?)\N{NO-BREAK SPACE}", text[: mark.index + 1], re.MULTILINE):
            line = text.count("\n", 0, space.start()) + 1
            start += f". Line {line} has a no-break space where a plain one is needed."
        raise FileError(f"this is not valid YAML: {cause}{start}", source=f"{path}:{mark.line + 1}") from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = f"the control character {text[error.position]!r} is not allowed. Save the file as UTF-8 text."
        raise FileError(cause, source=f"{path}:{line}") from None
    except RecursionError:
        raise FileError(f"the file nests deeper than {DEEPEST} levels", source=str(path)) from None
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:
        raise FileError(f"this is not valid YAML: {str(error).splitlines()[0]}", source=str(path)) from None
    converter = _Converter(str(path), text)
    return None if root is None else converter.convert(root, ()), Source(str(path), converter.lines)


class _Converter:
    """Builds values from YAML nodes. No tag can make an object, and aliases cannot expand without bound."""

    def __init__(self, file: str, text: str) -> None:
        self._file, self._text = file, text
        self._seen: set[int] = set()
        self._copies = 0
        self.lines: dict[Place, int] = {}

    def _error(self, cause: str, node: Node, place: Place) -> FileError:
        return FileError(cause, place[:4], f"{self._file}:{node.start_mark.line + 1}")

    def _visit(self, node: Node, place: Place, depth: int) -> None:
        if id(node) in self._seen:
            self._copies += 1
        self._seen.add(id(node))
        if depth > DEEPEST:
            raise self._error(f"the file nests deeper than {DEEPEST} levels, or an alias holds itself", node, place)
        if self._copies > MOST_COPIES:
            raise self._error(f"the file's aliases expand to over {MOST_COPIES:,} values", node, place)
        if not _STANDARD_TAG.fullmatch(str(node.tag)):
            raise self._error(f"the tag {node.tag} is not allowed: a file holds only plain data", node, place)

    def convert(self, node: Node, place: Place) -> Any:
        self._visit(node, place, len(place))
        self.lines.setdefault(place, node.start_mark.line + 1)
        if (matrix := self._matrix(node, place)) is not None:
            return matrix
        if isinstance(node, SequenceNode):
            return [self.convert(item, (*place, index)) for index, item in enumerate(node.value)]
        if not isinstance(node, MappingNode):
            return node.value if getattr(node, "style", None) else _scalar(node.value)
        mapping = {}
        for name, (key, value) in self._pairs(node, place, len(place)).items():
            self.lines[(*place, name)] = key.start_mark.line + 1
            mapping[name] = self.convert(value, (*place, name))
        return mapping

    def _matrix(self, node: Node, place: Place) -> list[Any] | None:
        """Return the value of a node that is written as in MATLAB, and None for any other."""
        try:
            if _is_plain(node):
                found = read_call(node.value)
            elif isinstance(node, SequenceNode) and node.flow_style and all(map(_is_plain, node.value)):
                found = read_matrix(self._text[node.start_mark.index : node.end_mark.index])
            else:
                return None
        except InvalidValueError as error:
            raise self._error(error.cause, node, place) from None
        if found is None:
            return None
        self._copies += sum(map(len, found))
        return [_scalar(row) if isinstance(row, str) else list(map(_scalar, row)) for row in found]

    def _pairs(self, node: Node, place: Place, depth: int) -> dict[str, tuple[Node, Node]]:
        """Return the key and value nodes of a mapping by name, with those that ``<<`` merges in."""
        if not isinstance(node, MappingNode):
            raise self._error("<< merges only mappings", node, place)
        own: dict[str, tuple[Node, Node]] = {}
        for key, value in node.value:
            self._visit(key, place, depth)
            if not isinstance(key.value, str):
                raise self._error("a key must be a name", key, place)
            if re.fullmatch("[0-9],[0-9]", self._text[max(key.start_mark.index - 2, 0) : key.start_mark.index + 1]):
                raise self._error(DECIMAL_COMMA, key, place)
            if key.value in own:
                first = own[key.value][0].start_mark.line + 1
                raise self._error(f"duplicate key {key.value!r}: it was given on line {first} already", key, place)
            own[key.value] = key, value
        if "<<" in own:
            merged = own.pop("<<")[1]
            for other in merged.value if isinstance(merged, SequenceNode) else [merged]:
                self._visit(other, place, depth + 1)
                own = self._pairs(other, place, depth + 1) | own
        return own


def _is_plain(node: Node) -> bool:
    return isinstance(node, ScalarNode) and not node.style and bool(_STANDARD_TAG.fullmatch(str(node.tag)))


def _scalar(text: str) -> Any:
    text = text.replace("\N{MINUS SIGN}", "-")
    if quoted := re.fullmatch("[\u2018\u201c\u201e](.*)[\u2019\u201c\u201d]", text):  # As a word processor quotes.
        return quoted[1]
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    return float(text) if re.fullmatch(rf"[-+]?{NUMBER}", text) else _WORDS.get(text.lower(), text)
