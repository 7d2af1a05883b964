"""How results show themselves in a notebook."""

from __future__ import annotations

import html
import re
from collections.abc import Callable
from typing import Any, ClassVar

_STEERING = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""Control characters, separators of lines, marks that reverse the direction of writing, and what is no character."""


class Printable:
    """Shows as its printed form, and not as the list of its fields."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


class Reportable(Printable):
    """Shows as the report would show it. The report is built on these classes, so the package's root sets `render`."""

    render: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Reportable.render(self)


def visible(text: str) -> str:
    r"""Return a user's text with escapes for the characters that would steer a terminal, or that no font can show.

    >>> print(visible("Δ\x1b[2J"))
    Δ\x1b[2J
    """
    return _STEERING.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
