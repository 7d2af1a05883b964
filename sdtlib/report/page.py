"""The report: one HTML file that needs nothing else, and runs no script."""

from __future__ import annotations

import base64
import datetime
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..common.errors import InvalidValueError, ModelError
from ..common.guard import entry_point
from ..diagram.hybrid import stand_in
from ..diagram.model import Model
from ..diagram.subsystem import Subsystem
from ..io.files import write_bytes
from ..numerics.peaks import EVERY_FREQUENCY
from ..study.study import describe
from ..study.verdicts import Verification
from ..version import __version__
from .drawing.svg import draw, escape
from .plots.axes import rendered
from .plots.bodies import plot_structure
from .plots.family import plot_poles, plot_singular_values
from .plots.results import plot_tuning
from .tables import Table, conclusion, structure_tables, verification_tables

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; max-width: 64em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.6em; } h2 { font-size: 1.15em; margin: 1.7em 0 0.4em; break-after: avoid; }
h1, td, th, p, figcaption { overflow-wrap: anywhere; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; } tr, figure { break-inside: avoid; }
th, td { padding: 0.25em 0.8em; text-align: right; border-bottom: 1px solid #d5d9de; }
th:first-child, td:first-child { padding-left: 0; } th:first-child, td:first-child, .prose * { text-align: left; }
.met { color: #116329; } .violated { color: #b3201b; } .undecided { color: #8a5a00; }
.met, .violated, .undecided { font-weight: 600; }
#conclusion { border-left: 0.35em solid; padding: 0.5em 0.8em; background: #f5f6f8; }
figure { margin: 1em 0; } img { max-width: 100%; } figcaption, .note { color: #57606a; font-size: 0.9em; }
@page { margin: 18mm; }
@media print { body { font-size: 10pt; margin: 0; padding: 0; } svg { max-height: 22cm; } img { max-height: 10cm; } }
"""
_STATUSES = {True: "met", False: "violated", None: "undecided"}
_SCOPE = (
    "Each worst value is reached by the case listed below. Each proven bound covers all frequencies, and all constant "
    "values of the parameters that were not held, for the linear model as written."
)
_LIBRARIES = ("numpy", "scipy", "sympy", "control")


def html_table(table: Table) -> str:
    def cell(text: str, column: str) -> str:
        style = f' class="{text}"' if column == "status" and text in _STATUSES.values() else ""
        return f"<td{style}>{escape(text)}</td>"

    header = "".join(f"<th>{escape(text)}</th>" for text in table.header)
    rows = "\n".join(f"<tr>{''.join(map(cell, row, table.header))}</tr>" for row in table.rows)
    opening = '<table class="prose">' if table.is_prose else "<table>"
    return f"{opening}\n<thead><tr>{header}</tr></thead>\n{rows}\n</table>"


def _sections(tables: Sequence[Table]) -> list[str]:
    return [f"<h2>{escape(table.title)}</h2>\n{html_table(table)}" for table in tables]


def _figure(caption: str, plot: Callable[..., Any], projection: str | None = None) -> str:
    try:
        data = base64.b64encode(rendered(lambda axes: plot(axes=axes), "svg", projection)).decode()
    except ModelError as error:  # The verdicts must not be lost for the sake of a picture.
        return f'<p class="note">{escape(caption)} It could not be drawn: {escape(str(error))}</p>'
    image = f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{data}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def _diagrams(model: Model) -> Iterator[str]:
    """Yield the model's diagram, then that of one use of each kind of subsystem in it."""
    yield f"<figure>{draw(model).svg}</figure>"
    uses: dict[tuple[str, ...], list[str]] = {}
    for name, block in model.blocks.items():
        if isinstance(block, Subsystem):
            uses.setdefault((*block.blocks, *map(str, block.connections)), []).append(name)
    for first, *others in uses.values():
        caption = f"Inside {first}." + (f" The same links are in {', '.join(others)}." if others else "")
        yield f"<figure>{draw(model, first).svg}<figcaption>{escape(caption)}</figcaption></figure>"


def _plots(model: Model, result: Verification) -> Iterator[str]:
    held = {name: model.owner(name)[0].own(result.values | result.fixed) for name in result.requirements}
    systems = {name: stand_in(model, name).substitute(**values) for name, values in held.items()}
    caveat = f" The plot has a continuous stand-in for {', '.join(result.timed)}." if result.timed else ""
    for name, verdict in result.requirements.items():
        if norm := model.requirements[name].measure:
            band = None if norm.band == EVERY_FREQUENCY else norm.band
            limits: dict[str, Any] = {"limit": verdict.limit, "band": band} if norm.kind == "hinf" else {}
            caption = f"{name}: the largest singular value of the scaled transfer.{caveat}"
            yield _figure(caption, partial(plot_singular_values, systems[name], verdict, **limits))
    name = min(systems, key=lambda name: result.requirements[name].stable is not False)
    caption = f"The poles of the closed loop, with the worst case of {name}.{caveat}"
    yield _figure(caption, partial(plot_poles, systems[name], result.requirements[name]))
    if result.history:
        yield _figure("The course of tuning.", partial(plot_tuning, result))


def _relative(file: str, folder: Path) -> str:
    try:
        return os.path.relpath(file, folder)
    except ValueError:  # On Windows, no path leads from one drive to another.
        return file


def _record(model: Model, result: Verification) -> Table:
    folder = Path(model.source.file).parent
    rows = [[f"SHA-256 of {_relative(file, folder)}", digest] for file, digest in model.source.digests.items()]
    rows = rows or [["SHA-256 of the model, built in Python", model.digest]]
    libraries = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES)
    has_own = any(requirement.tolerance for requirement in model.requirements.values())
    rows += [
        ["versions", f"sdtlib {__version__}, Python {platform.python_version()}, {libraries}"],
        ["seed", str(result.seed)],
        ["tolerance", f"{result.tolerance:g}" + (", or a requirement's own" if has_own else "")],
        ["written", datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")],
    ]
    return Table("Record", ["item", "value"], rows, is_prose=True)


@entry_point
def save_report(path: str | os.PathLike[str], model: Model, result: Verification) -> None:
    """Write the report on what `verify` or `run` returned for this model.

    Parameters
    ----------
    path
        The file to write. If writing fails, the old one stays as it was.
    model
        A `Model`, as `load` returns it.
    result
        The `Verification`.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Tunable("g", 1, range=(0.5, 2)), sdt.Parameter("k", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5, minimize=True)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> sdt.save_report("report.html", model, sdt.verify(model))
    """
    write_bytes(Path(path), report_page(model, result).encode())


def _exactness(result: Verification) -> str:
    return f" The delays and the sampling of {', '.join(result.timed)} are taken exactly." if result.timed else ""


def report_page(model: Model, result: Verification) -> str:
    if list(result.requirements) != list(model.requirements) or result.digest not in ("", model.digest):
        raise InvalidValueError("the result is that of another model")
    verdicts, *details = verification_tables(model, result)
    body = [
        f'<p id="conclusion" class="{_STATUSES[result.met]}">{escape(conclusion(result))}</p>',
        *_sections([verdicts]),
        f'<p class="note">{_SCOPE}{escape(_exactness(result))}</p>',
        "<h2>Diagram</h2>",
        *_diagrams(model),
    ]
    if model.root:
        values = result.values | result.fixed
        caption = "Each body as the box of equal mass and inertia, with its axes."
        body += [_figure(caption, partial(plot_structure, model, values), "3d")]
        body += _sections(structure_tables(describe(model, values)))
    body += [*_sections(details[::-1]), "<h2>Plots</h2>", *_plots(model, result), *_sections([_record(model, result)])]
    title, content = escape(model.name or "Model"), "\n".join(body)
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
{content}
</body>
</html>
"""


def notebook_html(shown: Model | Verification) -> str:
    """Return what a notebook shows for a model or for its verdicts."""
    if isinstance(shown, Model):
        return f"<div><b>{escape(shown.name)}</b><br>{draw(shown).svg}</div>"
    tables = "".join(map(html_table, verification_tables(None, shown)))
    return f"<div><p><b>{escape(conclusion(shown))}</b></p>{tables}</div>"
