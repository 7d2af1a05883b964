"""The report: one HTML file that needs nothing else, and runs no script."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..common.budget import Budget
from ..common.errors import ModelError
from ..common.guard import entry_point
from ..diagram.model import Model
from ..io.files import write_bytes
from ..study.verdicts import Verification
from .drawing.svg import draw, escape
from .markup import document, html_table, note
from .review import Review
from .sections import SECTIONS, Part
from .tables import conclusion, verification_tables

_STATUSES = {True: "met", False: "violated", None: "undecided"}


@entry_point
def save_report(
    path: str | os.PathLike[str], model: Model, result: Verification, *, time_limit: float | None = None
) -> None:
    """Write the report on what `verify` or `run` returned for this model.

    Parameters
    ----------
    path
        The file to write. If writing fails, the old one stays as it was.
    model
        A `Model`, as `load` returns it.
    result
        The `Verification`.
    time_limit
        Seconds, after which further charts and analyses are left out, and the report says so. The verdicts, the
        requirements and the ranges are always there. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Tunable("g", 1, range=(0.5, 2)), sdt.Parameter("k", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5, minimize=True)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> sdt.save_report("report.html", model, sdt.verify(model))
    """
    write_bytes(Path(path), report_page(model, result, time_limit).encode())


def _made(parts: Iterable[Part], budget: Budget) -> dict[Part, str]:
    """Return the HTML of as many parts as the time allows, the most important first."""
    made = {}
    with budget.spending():
        for part in sorted(parts, key=lambda part: part.rank):
            budget.check()
            try:
                made[part] = part.make(budget)
            except (ModelError, np.linalg.LinAlgError, OverflowError) as error:  # No picture is worth the verdicts.
                made[part] = note(f"Not made: {part.what}. {error}")
    return made


def report_page(model: Model, result: Verification, time_limit: float | None = None) -> str:
    with Budget(time_limit) as budget:
        review = Review(model, result)
        sections = {title: pieces for title, section in SECTIONS.items() if (pieces := list(section(review)))}
        parts = [piece for pieces in sections.values() for piece in pieces if isinstance(piece, Part)]
        made = _made(parts, budget)

    def left_out(pieces: Iterable[str | Part]) -> list[str]:
        missing = dict.fromkeys(piece.what for piece in pieces if isinstance(piece, Part) and piece not in made)
        cause = "since the work was interrupted" if budget.interrupted else "to keep the time limit"
        return [note(f"Left out {cause}, in whole or in part: {', '.join(missing)}.")] if missing else []

    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    links = " ".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())
    summary = escape(conclusion(result, with_reasons=False))
    body = [
        f'<p id="conclusion" class="{_STATUSES[result.met]}">{summary}</p>',
        *left_out(parts),
        f"<nav>{links}</nav>",
    ]
    for title, pieces in sections.items():
        content = [made.get(piece, "") if isinstance(piece, Part) else piece for piece in pieces]
        body += [f'<section id="{anchors[title]}">', f"<h2>{title}</h2>", *content, *left_out(pieces), "</section>"]
    return document(model.name or "Model", "\n".join(filter(None, body)))


def notebook_html(shown: Model | Verification) -> str:
    """Return what a notebook shows for a model or for its verdicts."""
    if isinstance(shown, Model):
        return f"<div><b>{escape(shown.name)}</b><br>{draw(shown).svg}</div>"
    tables = "".join(map(html_table, verification_tables(None, shown)))
    return f"<div><p><b>{escape(conclusion(shown))}</b></p>{tables}</div>"
