"""How results show themselves in a notebook."""

from __future__ import annotations

import html
from collections.abc import Callable
from typing import Any, ClassVar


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
