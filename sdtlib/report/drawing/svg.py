"""A block diagram as SVG. It needs no style sheet, script or font of its own."""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...common.guard import entry_point
from ...diagram.model import Model
from ...io.files import write_bytes
from .layout import LETTER, PADDING, ROW, GridPlace, Layout, Run
from .scene import Box, Scene

_MARGIN = 12
_INK, _LINK, _UNCERTAIN, _TUNABLE = "#1b1f24", "#8a5a2b", "#b3201b", "#0b5cad"
_FILLS = {"mechanical": "#f6ead9", "subsystem": "#ece9f7", "signal": "#fff", "outside": "#eee"}
_TEXTS = {
    "name": 'font-weight="bold"',
    "caption": 'fill="#57606a"',
    "uncertain": f'fill="{_UNCERTAIN}"',
    "tunable": f'fill="{_TUNABLE}"',
}
_STROKES = {True: f'stroke="{_LINK}" stroke-width="4"', False: f'stroke="{_INK}" stroke-width="1.2"'}
_KEY_WIDTH = 480


@dataclass(frozen=True)
class Drawing:
    """A picture, which a notebook shows by itself."""

    svg: str = field(repr=False)

    def save(self, path: str | Path) -> None:
        """Write the drawing as an SVG file.

        Parameters
        ----------
        path
            The file to write. If writing fails, the old one stays as it was.
        """
        write_bytes(Path(path), self.svg.encode())

    def _repr_svg_(self) -> str:
        return self.svg


def escape(text: str) -> str:
    """Return a user's text as it can stand in HTML or XML, which has no place for control characters."""
    return html.escape(re.sub("[\0-\b\v\f\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\N{REPLACEMENT CHARACTER}", text))


def _text(x: float, y: float, text: str, style: str) -> str:
    return f'<text x="{x:g}" y="{y + 4:g}" {style}>{escape(text)}</text>' if text else ""


def _box(cell: GridPlace, box: Box) -> Iterator[str]:
    x, y, width, height = cell.left, cell.top * ROW, cell.width, cell.rows * ROW
    colour = _UNCERTAIN if box.uncertain else _INK
    style = f'fill="{_FILLS.get(box.kind, "#eef6ee")}" stroke="{colour}" stroke-width="{2 if box.uncertain else 1}"'
    yield f"<g><title>{escape(' '.join([box.name, *box.uncertain, *box.tunable]))}</title>"
    for shift in (4, 0) if box.kind == "subsystem" else (0,):
        corner = 2 if box.kind in _FILLS else 14
        yield f'<rect x="{x + shift:g}" y="{y + shift:g}" width="{width:g}" height="{height:g}" rx="{corner}" {style}/>'
    for index, (kind, text) in enumerate(box.lines, 1):
        yield _text(x + width / 2, y + index * ROW - 2, text, f'text-anchor="middle" {_TEXTS[kind]}')
    for side, at, anchor in ((box.left, x + PADDING, "start"), (box.right, x + width - PADDING, "end")):
        for pin in side:
            ink = _LINK if pin.mechanical else _INK
            yield _text(at, cell.row(pin) * ROW, pin.label, f'text-anchor="{anchor}" font-size="11" fill="{ink}"')
    yield "</g>"


def _end(x: float, y: float, mechanical: bool) -> str:
    if mechanical:
        return f'<rect x="{x - 4:g}" y="{y - 4:g}" width="8" height="8" fill="{_LINK}"/>'
    return f'<path d="M{x:g} {y:g}l-8 -4v8z" fill="{_INK}"/>'


def _run(run: Run) -> Iterator[str]:
    mechanical = run.wire.source.mechanical
    rows = [
        cell.row(pin) + 0.5 if not on_right and cell.row(pin) in run.dodges else cell.row(pin)
        for cell, pin, on_right in run.ends
    ]
    path = f"M{run.track:g} {min(rows) * ROW:g}V{max(rows) * ROW:g}"
    for (cell, pin, on_right), row in zip(run.ends, rows, strict=True):
        x, y = cell.left + (0 if on_right else cell.width), cell.row(pin) * ROW
        path += f"M{run.track:g} {row * ROW:g}" + (f"H{run.start:g}V{y:g}" if row * ROW != y else "") + f"H{x:g}"
        if pin and (mechanical or on_right):
            yield _end(x, y, mechanical)
        if len(rows) > 2 and (min(rows) < row < max(rows) or rows.count(row) > 1):
            yield f'<circle cx="{run.track:g}" cy="{row * ROW:g}" r="2" {_STROKES[mechanical]}/>'
    yield f'<path d="{path}" fill="none" stroke-linecap="square" {_STROKES[mechanical]}/>'


def _key(y: float) -> Iterator[str]:
    x = 0.0
    for mechanical, text in ((True, "mechanical link"), (False, "signal")):
        yield f'<path d="M{x:g} {y:g}h28" {_STROKES[mechanical]}/>{_end(x + 30, y, mechanical)}'
        yield _text(x + 40, y, text, _TEXTS["caption"])
        x += 64 + len(text) * LETTER
    yield _text(x, y, "\N{GREEK CAPITAL LETTER DELTA} uncertain", _TEXTS["uncertain"])
    yield _text(x + 104, y, "tunable", _TEXTS["tunable"])


@entry_point
def draw(model: Model, inside: str = "") -> Drawing:
    """Return the block diagram of a model, or of the subsystem at the path `inside`.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    inside
        The path of a subsystem, such as ``"wheels"``.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> model = sdt.load("starter")
    >>> sdt.draw(model).save("starter.svg")
    """
    layout = Layout(Scene(model, inside))
    width, height = max(layout.width, _KEY_WIDTH) + 2 * _MARGIN, layout.height + 2 * _MARGIN + 2 * ROW
    pieces = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{-_MARGIN} {-_MARGIN} {width:g} {height:g}" '
        f'width="{width:g}" height="{height:g}" style="max-width:100%;height:auto" role="img" '
        f'font-family="DejaVu Sans Mono,Menlo,Consolas,monospace" font-size="12" fill="{_INK}">',
        f"<title>{escape(inside or model.name)}</title>",
        f'<rect x="{-_MARGIN}" y="{-_MARGIN}" width="{width:g}" height="{height:g}" fill="#fff"/>',
        *(piece for cell in itertools.chain(*layout.columns) if cell.box for piece in _box(cell, cell.box)),
        *(piece for run in itertools.chain(*layout.gaps) for piece in _run(run)),
        *_key(layout.height + 1.75 * ROW),
        "</svg>",
    ]
    return Drawing("\n".join(filter(None, pieces)) + "\n")
