"""Write the reference pages that follow from the code: functions, blocks, parts and units."""

from __future__ import annotations

import inspect
import re
import textwrap
import typing
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import sdtlib
from sdtlib.blocks.base import BLOCK_TYPES, MechanicalBlock, SignalBlock
from sdtlib.blocks.record import Record
from sdtlib.blocks.values import Physical
from sdtlib.common import unit_words
from sdtlib.io.parts import read_part
from sdtlib.io.sections import shipped

DOCS = Path(__file__).parent.parent / "docs" / "reference"
CATALOGUE = "## The catalogue\n"
INTRODUCTION = """\
# Block reference

<!-- Generated from the block classes: python tools/reference_pages.py -->

A block's keys are the same in a [model file](model-files.md) and in Python. A key with no default is required. A value
may carry any unit that converts to the one shown, and may be an expression of parameters and tunables unless it is
marked *plain*. Repetitions count how often a parameter enters the LFT, which sets the cost of an analysis.

Every mechanical block has the port `origin`, and every port has the signals listed in
[Conventions](../concepts/conventions.md). A signal block's name is its output. [Parts](parts.md) lists the assemblies
that are made of these blocks.
"""
GENERATED = "<!-- Generated from the code: python tools/reference_pages.py -->"
TOPICS = {
    "Models and studies": (
        "diagram.model",
        "diagram.controller",
        "diagram.sub",
        "diagram.prop",
        "study.study",
        "study.verd",
        "check",
        "requ",
    ),
    "Blocks": ("blocks", "io.nastran"),
    "TITOP models and symbolic forms": ("diagram.titop", "diagram.connection", "diagram.symbolic"),
    "Uncertain systems": ("lft",),
    "Worst cases and margins": (
        "analysis.worst_case",
        "analysis.margins",
        "analysis.open_loop",
        "study.open_loop",
        "study.ranking",
        "analysis.mu",
        "bounding",
        "common.limits",
    ),
    "Probabilities": ("analysis.probability",),
    "Varying parameters and nonlinearities": ("analysis", "study"),
    "Pointing and jitter": ("pointing", "diagram"),
    "Approximations": ("approximation",),
    "Tuning and synthesis": ("synthesis", "examples"),
    "Simulation": ("simulation", "io.simulations"),
    "Files": ("io",),
    "Plots and reports": ("report",),
    "Errors": ("common",),
}
"""A name belongs to the first topic that lists the start of its module."""
UNITS = """\
A value may carry a unit wherever a number is asked for: in a model file, a table, an option, a block, a `Parameter`, a
`Tunable`, or `at`. It is converted to SI, with angles in rad. Only the words below are units, so a file means the same
on every machine. Long words may be plural.

| Form | Examples | Meaning |
|---|---|---|
| Products and powers | `N m/rad`, `kg m^2`, `kg·m²`, `N.m/(rad/s)` | As written |
| Hz and rpm | `0.8 Hz`, `2 Hz/s`, `3e-8 N/rpm²` | Angular frequencies, with their 2π, also inside a compound unit |
| Roots of time | `0.1 °/√h`, `0.1 deg/sqrt(h)` | The density of white noise, as an angle random walk is given |
| Roots of Hz | `50 µg/√Hz` | A one-sided density. It becomes the factor on unit white noise, which is 1/√2 of it. |
| `g`, `mg`, `µg` | `1 mg` | Standard gravity where an acceleration is expected, and a gram where a mass is. \
Where neither is known, write `mg0` or `milligram`. |
"""
_PLAIN = {bool: "true or false", int: "whole number", str: "text", Path: "file", Any: "matrix, plain"}


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(head), *lines[1:]]) + "\n"


def _shown(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def _default(required: bool, value: Any) -> str:
    return "" if required else "none" if value in (None, {}) else f"`{_shown(value)}`"


def _physical(physical: Physical) -> tuple[str, str]:
    names: dict[Any, str] = {(): "value", (None,): "list", (None, None): "matrix"}
    shapes = [names.get(s) or (f"{s[0]} values" if len(s) == 1 else f"{s[0]}x{s[1]}") for s in physical.shapes]
    variables = "s or z" if physical.discrete else "s"
    remarks = [physical.sign, physical.fixed and "plain", physical.dynamic and f"may depend on {variables}"]
    units = dict.fromkeys(physical.unit if isinstance(physical.unit, tuple) else [physical.unit or ""])
    return ", ".join([" or ".join(shapes), *(remark for remark in remarks if remark)]), "; ".join(units)


def _kind(annotation: Any, metadata: Iterable[Any], records: list[type[Record]]) -> tuple[str, str]:
    """Word a field's type and its unit, and add the records that it holds to `records`."""
    if physical := next((marker for marker in metadata if isinstance(marker, Physical)), None):
        return _physical(physical)
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _kind(inner[0], inner[1:], records)
    if origin is typing.Literal:
        return " or ".join(f"`{word}`" for word in inner), ""
    if origin in (tuple, dict):
        kind, unit = _kind(inner[origin is dict], (), records)
        return f"{'by name' if origin is dict else 'list'}: {kind}", unit
    if origin:
        return _kind(inner[0], (), records)
    if annotation in _PLAIN:
        return _PLAIN[annotation], ""
    records.append(annotation)
    return f"`{annotation.__name__}`", ""


def _keys(record: type[Record]) -> str:
    rows, records = [], list[type[Record]]()
    for name, field in sorted(record.model_fields.items(), key=lambda item: not item[1].is_required()):
        is_input = name == "input" and issubclass(record, SignalBlock)
        kind = ("signals", "") if is_input else _kind(field.annotation, field.metadata, records)
        rows.append([f"`{name}`", *kind, _default(field.is_required(), field.default), field.description or ""])
    inner = [f"\nEach `{other.__name__}` has these keys.\n\n{_keys(other)}" for other in records]
    return _table(["Key", "Takes", "Unit", "Default", "Meaning"], rows) + "".join(inner)


def blocks_page() -> str:
    ours = {name: kind for name, kind in sorted(BLOCK_TYPES.items()) if kind.__module__.startswith("sdtlib.")}
    pieces, index = [], []
    for title, family in (("Mechanical blocks", MechanicalBlock), ("Signal blocks", SignalBlock)):
        kinds = {name: kind for name, kind in ours.items() if issubclass(kind, family)}
        index.append([title, ", ".join(f"[`{name}`](#{name})" for name in kinds)])
        pieces.append(f"## {title}\n")
        for name, kind in kinds.items():
            text = re.sub(r"^>>>.*?(\n\n|\Z)", "", inspect.getdoc(kind) or "", flags=re.MULTILINE | re.DOTALL)
            through = " A chain passes through it, between `origin` and `tip`." * getattr(kind, "two_port", False)
            pieces += [f"### {name}\n", text.replace("``", "`").strip() + "\n"]
            pieces += [f"In Python: `sdt.{kind.__name__}`.{through}\n", _keys(kind)]
    return "\n".join([INTRODUCTION, _table(["Family", "Types"], index), *pieces])


def parts_page() -> str:
    written = (DOCS / "parts.md").read_text(encoding="utf-8").partition(CATALOGUE)[0]
    pieces = [CATALOGUE, "<!-- Generated from the files in blocks/: python tools/reference_pages.py -->\n"]
    for name, path in shipped("blocks").items():
        part, rows = read_part(path), []
        for key, argument in part.arguments.items():
            kind = _physical(argument.physical) if argument.kind in ("value", "transfer") else (argument.kind, "")
            rows.append([f"`{key}`", *kind, _default(argument.required, argument.default), argument.description])
        pieces += [f"### {name}\n", textwrap.fill(part.content["description"], 120) + "\n"]
        pieces.append(_table(["Argument", "Takes", "Unit", "Default", "Meaning"], rows))
    return written + "\n".join(pieces)


def api_page() -> str:
    stub = (Path(sdtlib.__file__).parent / "__init__.pyi").read_text(encoding="utf-8")
    topics: dict[str, list[str]] = {topic: [] for topic in TOPICS}
    for module, name in [("lft", "lft"), *re.findall(r"^from \.([\w.]+) import (\w+)", stub, re.MULTILINE)]:
        topics[next(topic for topic, starts in TOPICS.items() if module.startswith(starts))].append(name)
    introduction = "All these names are in `sdtlib`. In Python, `help` shows the same text."
    pieces = [f"# Functions and classes\n\n{GENERATED}\n\n{introduction}\n"]
    for topic, names in topics.items():
        listed = "".join(f"   ~sdtlib.{name}\n" for name in sorted(names, key=lambda name: (name[0].isupper(), name)))
        options = "   :toctree: api\n   :template: entry.rst\n   :nosignatures:\n"
        pieces.append(f"## {topic}\n\n```{{eval-rst}}\n.. autosummary::\n{options}\n{listed}```\n")
    return "\n".join(pieces)


def units_page() -> str:
    def rows(words: dict[tuple[str, ...], tuple[float, str]]) -> list[list[str]]:
        return [
            [", ".join(f"`{word}`" for word in names), f"{size:.8g} {unit}"] for names, (size, unit) in words.items()
        ]

    prefixes = [[", ".join(f"`{word}`" for word in names), f"{size:g}"] for names, size in unit_words.PREFIXES.items()]
    return "\n".join(
        [
            f"# Units\n\n{GENERATED}\n\n{UNITS}",
            "## Words that take a prefix\n",
            _table(["Words", "In SI"], rows(unit_words.PREFIXED)),
            _table(["Prefixes", "Factor"], prefixes),
            "## Other words\n",
            _table(["Words", "In SI"], rows(unit_words.PLAIN)),
            "## Words that are refused\n",
            _table(["Word", "Because"], [[f"`{word}`", cause] for word, cause in unit_words.REFUSED.items()]),
        ]
    )


def pages() -> dict[Path, str]:
    made = {"api": api_page(), "blocks": blocks_page(), "parts": parts_page(), "units": units_page()}
    return {DOCS / f"{name}.md": content for name, content in made.items()}


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, encoding="utf-8")
