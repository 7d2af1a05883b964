"""The report: one HTML file that needs nothing else."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from .. import __version__
from .tables import Table

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; max-width: 56em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; } h2 { font-size: 1.1em; margin: 1.6em 0 0.4em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; break-inside: avoid; }
th, td { padding: 0.25em 0.8em; text-align: right; border-bottom: 1px solid #d5d9de; }
th:first-child, td:first-child { text-align: left; padding-left: 0; }
.met { color: #116329; } .violated { color: #b3201b; } .undecided { color: #8a5a00; }
.met, .violated, .undecided { font-weight: 600; } footer { margin-top: 2em; color: #57606a; font-size: 0.9em; }
"""
_STATUSES = ("met", "violated", "undecided")


def _table(table: Table) -> str:
    def cell(text: str, column: str) -> str:
        style = f' class="{text}"' if column == "status" and text in _STATUSES else ""
        return f"<td{style}>{escape(text)}</td>"

    header = "".join(f"<th>{escape(text)}</th>" for text in table.header)
    rows = "\n".join(f"<tr>{''.join(map(cell, row, table.header))}</tr>" for row in table.rows)
    return f"<h2>{escape(table.title)}</h2>\n<table>\n<tr>{header}</tr>\n{rows}\n</table>"


def render_page(title: str, conclusion: str, met: bool | None, tables: Sequence[Table]) -> str:
    status = {True: "met", False: "violated", None: "undecided"}[met]
    body = "\n".join(map(_table, tables))
    return f"""<!doctype html>
<html lang="en">
<head><meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style></head>
<body>
<h1>{escape(title)}</h1>
<p class="{status}">{escape(conclusion)}</p>
{body}
<footer>Each worst value is reached by the case listed. Each proven bound covers all frequencies, and all
values of the parameters that were not held. Made by sdtlib {__version__}.</footer>
</body>
</html>
"""
