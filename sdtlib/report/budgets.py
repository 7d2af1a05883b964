"""Pointing budgets by axis and by source."""

from __future__ import annotations

import math

from ..common.notation import DOWN, UP, Notation
from ..pointing.budget import PointingBudget
from .statements import LIMIT_DIGITS
from .table import Table

_SOURCE_DIGITS = 3


def budget_table(title: str, budget: PointingBudget, notation: Notation) -> Table:
    """Each source has its figure in the nominal case and, in brackets, in the worst case of that axis."""
    axes = list(budget.axes.values())
    rows = []
    for source in dict.fromkeys(name for axis in axes for name in axis.sources):
        cells = []
        for axis in axes:
            own = [each[source] for each in (axis.sources, axis.worst_sources or {}) if source in each]
            nominal, *worst = [notation.number(value, _SOURCE_DIGITS) for value in own] or [""]
            cells.append(f"{nominal} ({worst[0]})" if worst else nominal)
        rows.append([source, *cells])
    uppers = [axis.worst.upper if axis.worst else math.inf for axis in axes]
    totals = {
        "all, nominal": [notation.number(axis.nominal) for axis in axes],
        "all, worst found": [notation.number(axis.worst.lower, rounding=DOWN) if axis.worst else "" for axis in axes],
        "all, proven at most": [notation.number(upper, rounding=UP) if upper < math.inf else "" for upper in uppers],
        "limit": ["" if axis.limit is None else notation.number(axis.limit, LIMIT_DIGITS) for axis in axes],
    }
    rows += [[label, *cells] for label, cells in totals.items() if any(cells)]
    level = f"{100 * budget.confidence:.10g} %" if budget.confidence else f"{budget.factor:.3g} sigma"
    terms = [f"{budget.index.upper()} at {level}", budget.interpretation, notation.unit and f"in {notation.unit}"]
    return Table(
        f"{title}: {', '.join(filter(None, terms))}",
        ["source: nominal (worst)" if axes[0].worst else "source", *budget.axes],
        rows,
    )
