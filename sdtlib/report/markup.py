"""The pieces of the report's HTML. Every text passes through `escape`."""

from __future__ import annotations

import base64

from .drawing.svg import escape
from .table import Table

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; max-width: 64em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.6em; } h2, h3 { break-after: avoid; } h3 { font-size: 1em; margin: 1.3em 0 0.3em; }
h2 { font-size: 1.25em; margin: 1.8em 0 0.5em; border-bottom: 1px solid #57606a; }
h1, h3, p, figcaption, code, #record td { overflow-wrap: anywhere; } p { margin: 0.4em 0; }
.table { overflow-x: auto; } table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
tr, figure, article, .whole { break-inside: avoid; } td, th { overflow-wrap: break-word; }
th, td { padding: 0.25em 0.7em; text-align: right; vertical-align: top; border-bottom: 1px solid #d5d9de; }
th:first-child, td:first-child { padding-left: 0; } th:first-child, td:first-child, .prose * { text-align: left; }
.met { color: #116329; } .sampled { color: #0b5cad; } .violated { color: #b3201b; } .undecided { color: #8a5a00; }
.met, .sampled, .violated, .undecided, .objective { font-weight: 600; }
#conclusion { border-left: 0.35em solid; padding: 0.5em 0.8em; background: #f5f6f8; font-weight: normal; }
#signatures table { width: 100%; } #signatures td { height: 2.6em; vertical-align: bottom; }
figure { margin: 1em 0; } img { max-width: 100%; } figcaption, .note, code { color: #57606a; font-size: 0.9em; }
nav a { color: #0b5cad; margin-right: 0.8em; white-space: nowrap; }
@page { margin: 16mm; @bottom-center { content: counter(page) " of " counter(pages); font: 8pt sans-serif; } }
@media print {
  body { font-size: 9.5pt; margin: 0; padding: 0; } nav { display: none; } .table { overflow-x: visible; }
  table { font-size: 8pt; } .wide * { overflow-wrap: anywhere; }
  section > p { break-inside: avoid; break-after: avoid; }
  svg { max-height: 22cm; } img { max-height: 8cm; }
}
"""
_CLASSES = {name: name for name in ("met", "violated", "undecided", "objective")} | {"met by samples": "sampled"}
_SHORT_TABLE = 20
"""A table of up to so many rows is printed on one page."""
_NARROW_TABLE = 6
"""On paper, a table of more columns may break its words, since it cannot be scrolled."""


def status(text: str) -> str:
    return f'<span class="{_CLASSES[text]}">{text}</span>'


def html_table(table: Table) -> str:
    """A status is coloured where it fills a column of that name, or is the first of several lines of a cell."""

    def cell(text: str, column: str, is_first: bool) -> str:
        if column == "status" and text in _CLASSES:
            return f'<td class="{_CLASSES[text]}">{text}</td>'
        head, *rest = text.split("\n")
        shown = status(head) if rest and head in _CLASSES and not is_first else escape(head)
        return f"<td>{'<br>'.join([shown, *map(escape, rest)])}</td>"

    header = "".join(f"<th>{escape(text)}</th>" for text in table.header)
    firsts = [not index for index in range(len(table.header))]
    rows = "\n".join(f"<tr>{''.join(map(cell, row, table.header, firsts))}</tr>" for row in table.rows)
    opening = '<table class="prose">' if table.is_prose else "<table>"
    whole = " whole" if len(table.rows) <= _SHORT_TABLE else ""
    wide = " wide" if len(table.header) > _NARROW_TABLE else ""
    return f'<div class="table{whole}{wide}">{opening}\n<thead><tr>{header}</tr></thead>\n{rows}\n</table></div>'


def titled(table: Table) -> str:
    return f"<h3>{escape(table.title)}</h3>\n{html_table(table)}" if table.rows else ""


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def figure(content: str, caption: str) -> str:
    return f"<figure>{content}{f'<figcaption>{escape(caption)}</figcaption>' if caption else ''}</figure>"


def image(svg: bytes, caption: str) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return figure(f'<img alt="{escape(caption)}" src="{source}">', caption)


def document(title: str, body: str) -> str:
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{body}
</body>
</html>
"""
