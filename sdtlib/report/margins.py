"""The margins of each axis, from the crossovers of single cases."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from ..analysis.open_loop.crossovers import Crossover, Crossovers
from ..common.notation import Notation
from ..diagram.model import Model
from ..requirements.margin import MarginRequirement
from .table import Table

TEMPLATES = ("gain", "phase", "disk", "modulus")
"""The margins that are regions of a Nichols chart."""


def loop_requirements(model: Model) -> dict[tuple[str, ...], list[str]]:
    """Return the names of the requirements on the margins at each set of channels, of a model with one diagram."""
    found: dict[tuple[str, ...], list[str]] = {}
    for name, requirement in model.requirements.items():
        if isinstance(requirement, MarginRequirement) and requirement.margin != "stability":
            found.setdefault(tuple(model.channels(requirement.at)), []).append(name)
    return found


def template(model: Model, channel: str) -> dict[str, float]:
    """Return the strictest limit on each margin of a channel that a chart can show."""
    limits: dict[str, float] = {}
    for channels, names in loop_requirements(model).items():
        for requirement in (model.requirements[name] for name in names if channel in channels):
            if requirement.margin in TEMPLATES and requirement.limit:
                limits[requirement.margin] = max(requirement.limit, limits.get(requirement.margin, 0))
    return limits


def _margin_text(crossover: Crossover) -> str:
    return f"{crossover.signed:+.2f} {'dB' if crossover.kind == 'gain' else 'deg'}"


def crossover_table(found: Crossovers, frequency: Notation) -> Table:
    rows = [[found.channels[c.channel], frequency.text(c.frequency), c.kind, _margin_text(c)] for c in found]
    return Table("Crossovers", ["loop", "at", "kind", "margin"], rows)


def axis_table(title: str, cases: Mapping[str, Crossovers], frequency: Notation) -> Table:
    """Show the least rise of the gain, fall of the gain and change of phase for each channel, in each named case."""

    def least(crossovers: Iterable[Crossover]) -> str:
        nearest = min(crossovers, key=lambda each: abs(each.signed), default=None)
        return f"{_margin_text(nearest)} at {frequency.text(nearest.frequency, 3)}" if nearest else "none"

    def cells(own: Sequence[Crossover]) -> list[str]:
        gains = [each for each in own if each.kind == "gain"]
        rises, falls = [each for each in gains if each.signed >= 0], [each for each in gains if each.signed < 0]
        return [least(rises), least(falls), least(each for each in own if each.kind == "phase")]

    rows = []
    for index, channel in enumerate(next(iter(cases.values())).channels):
        for place, (label, found) in enumerate(cases.items()):
            margins = cells([each for each in found if each.channel == index]) if found.stable else ["unstable"] * 3
            rows.append(["" if place else channel, label, *margins])
    return Table(title, ["loop", "case", "gain may rise", "gain may fall", "phase margin"], rows, is_prose=True)
