"""Shares a budget's limit out among its parts: once for a proof, and with tunable shares for tuning.

Nothing here is trusted. A poor share makes a proof slower or a design worse, and the bound comes from what was proven.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..certificate.pointing import Effect, Statistics
from ..lft.core import constant, diagonal, stack
from ..lft.realization import realize
from .budget_design import BudgetAtDesign
from .composite import Choices, Goals, Part, Setting, Sizes

_FLOOR = 2e-4
"""No gain is proven more closely than this share of the whole budget."""
_ROOM = 0.997
"""The parts' limits are aimed at this share of the budget's, which leaves room for the rounding of distributions."""
_LEAST_SLOPE = 0.25
"""In tuning, a part counts with at least this share of what it would alone, lest it grow where it seems to be free."""
_MISFIT = 1.02
"""Tuning starts again if the sum that stood for an active budget is off by more than this factor."""


def _with_floors(budget: BudgetAtDesign, choices: Choices, found: Sizes) -> tuple[dict[str, float], dict[str, float]]:
    """Return a size above zero for each part, with its floor in it, and those floors."""
    weights = budget.recipe(choices).weights(budget.statistics)
    if not all(map(math.isfinite, found.values())):  # A case is unstable, so every part gets an equal share.
        found = {name: (budget.limit or 1.0) / len(found) / weights[name] for name in found}
    whole = max(budget.bound(choices, found), 1e-3 * (budget.limit or 0.0)) or 1.0
    floors = {name: _FLOOR * whole / weights[name] for name in found}
    return {name: math.hypot(found[name], floors[name]) for name in found}, floors


def _growth(budget: BudgetAtDesign, choices: Choices, sizes: Sizes) -> dict[str, float]:
    """Return the factor by which each part could grow, with the others under its limit, until that is reached."""
    factors: dict[str, float] = {}
    for axes in budget.groups:
        factor = _ROOM * (budget.limit or 0.0) / (budget.bound_of(axes, choices, sizes) or math.inf)
        factors |= {name: factor for axis in axes for name in budget.recipe(choices).by_axis[axis]}
    return factors


def for_a_proof(budget: BudgetAtDesign, choices: Choices, found: Sizes) -> dict[str, Setting]:
    """Give the parts limits that together meet the budget's, in proportion to their worst norms as `found`."""
    sizes, floors = _with_floors(budget, choices, found)
    growth = _growth(budget, choices, sizes)
    return {n: Setting(size, floors[n], limit=growth[n] if growth[n] > 1 else None) for n, size in sizes.items()}


def for_tuning(budget: BudgetAtDesign, choices: Choices, found: Sizes, weight: float | None) -> Goals:
    """Hold each part below a tunable share. The tangent of the bound at the start is a sum of those shares.

    That sum takes the budget's limit, and its `weight` if it is a soft goal.
    """
    sizes, floors = _with_floors(budget, choices, found)
    growth = _growth(budget, choices, sizes) if weight is None else dict.fromkeys(sizes, 1.0)
    # If it can be, the start is inside every limit: those of the parts, and that of their sum.
    scales = {name: size * max(growth[name] ** 0.9, 1.02) for name, size in sizes.items()}
    rows = []
    for names, effects in zip(budget.recipe(choices).by_axis, budget.effects(choices), strict=True):
        terms = _tangent(budget.statistics, effects, {name: scales[name] for name in names})
        rows.append(sum((realize(terms[name] * budget.design.share(name)) for name in names), constant(0.0)))
    total = diagonal(rows) if budget.each_axis else stack(rows)
    total = total * (budget.bound(choices, scales) / (float(np.linalg.norm(total.nominal, 2)) or 1.0))
    settings = {name: Setting(scales[name], floors[name], share=1.0, limit=1.0) for name in sizes}
    return Goals(settings, (Part(total), Setting(limit=budget.limit and _ROOM * budget.limit, weight=weight)))


def _tangent(statistics: Statistics, effects: Sequence[Effect], sizes: Sizes) -> dict[str, float]:
    """Return what each part adds to the bound on one axis, at these sizes and to first order. They sum to the bound."""
    whole, terms = statistics.bound(effects, sizes), {}
    for name, size in sizes.items():
        alone = statistics.bound([each for each in effects if each.part == name], sizes)
        step = 0.1 * whole / alone if alone else 1.0  # Large enough to stand out from the rounding of distributions.
        below, above = (statistics.bound(effects, {**sizes, name: size * max(1 + way, 0)}) for way in (-step, step))
        terms[name] = max((above - below) / (step + min(step, 1)), _LEAST_SLOPE * alone)
    return {name: term * whole / (sum(terms.values()) or 1.0) for name, term in terms.items()}


def is_misjudged(budget: BudgetAtDesign, choices: Choices, goals: Goals, found: Sizes, proven: float) -> bool:
    """Whether tuning has left the tangent so far that it did too much, or too little, for the budget."""
    assert goals.total
    shares = {budget.design.share(name).name: size / goals.settings[name].scale for name, size in found.items()}
    believed = float(np.linalg.norm(goals.total[0].after.fix(shares).nominal, 2))
    actual, limit = budget.bound(choices, found), budget.limit or math.inf
    is_off = not believed / _MISFIT <= actual <= believed * _MISFIT
    is_active = goals.total[1].weight is not None or max(believed, actual) * _MISFIT > limit
    return (is_off and is_active) or believed <= limit < proven < math.inf
