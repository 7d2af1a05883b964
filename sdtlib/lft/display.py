"""How results show themselves in a notebook."""

from __future__ import annotations

import html
import importlib
from typing import Any


class Printable:
    """Shows as its printed form, and not as the list of its fields."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


class Reportable(Printable):
    """Shows as the report would show it. A notebook asks the object itself, so this is the one call up the layers."""

    def _repr_html_(self) -> str:
        return str(importlib.import_module("sdtlib.report.page").notebook_html(self))
