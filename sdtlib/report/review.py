"""A model with its verdicts, and the tables that a design review asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..common.errors import InvalidValueError
from ..common.limits import Sense
from ..diagram.configurations import SEPARATOR
from ..diagram.digest import digest
from ..diagram.model import Model
from ..lft.expression import Dynamics, Parameter
from ..study.notations import Notations
from ..study.ranking import Ranking
from ..study.verdicts import Verification
from .statements import Figures, figures, statement
from .table import Table
from .tables import VALUE_DIGITS

NEGLIGIBLE_SPREAD = 0.01
"""A worst value within this share of the nominal one is not worth the time of a ranking."""
_MOST_DRIVERS = 3
_LEAST_EFFECT = 0.002
"""A parameter that changes a value by less than this share would not show in its four digits, and is no driver."""
_LONGEST_KEY = 200


class Review:
    """`diagrams` has the model of each configuration; with none, that is the model itself, under the name ""."""

    def __init__(self, model: Model, result: Verification) -> None:
        if list(result.requirements) != list(model.requirements) or result.digest not in ("", model.digest):
            raise InvalidValueError("the result is that of another model")
        self.model, self.result, self.notations = model, result, Notations.of(model)
        self.diagrams = dict(model.configurations) or {"": model}
        self.names: dict[str, dict[str, str]] = {}
        """For each requirement, its full name in each configuration that has it."""
        for configuration, diagram in self.diagrams.items():
            for name in diagram.requirements:
                full = f"{configuration}{SEPARATOR}{name}" if configuration else name
                self.names.setdefault(name, {})[configuration] = full

    def within(self, configuration: str) -> dict[str, str]:
        """Return the full name of each requirement of a configuration."""
        return {name: full[configuration] for name, full in self.names.items() if configuration in full}

    def held(self, configuration: str) -> dict[str, float]:
        return self.diagrams[configuration].own(self.result.values | self.result.fixed)

    def tolerance(self, name: str) -> float:
        """Return the gap at which the proof of a requirement was to stop."""
        own = self.model.requirements[name].tolerance
        return own if own and not self.result.is_tolerance_given else self.result.tolerance

    def figures(self, name: str) -> Figures:
        tolerance = min(self.model.requirements[name].tolerance or math.inf, self.result.tolerance)
        return figures(self.result.requirements[name], self.notations.of_requirement(name), tolerance)

    def status(self, name: str) -> str:
        verdict = self.result.requirements[name]
        return "met by samples" if verdict.sampled and verdict.status == "met" else verdict.status

    def channel(self, name: str) -> str:
        """Return the name of the loop in which a margin is least, or "" if there is no choice."""
        index, requirement = self.result.requirements[name].channel, self.model.requirements[name]
        return "" if index is None else self.model.owner(name)[0].channels(requirement.inputs)[index]

    def statement(self, name: str) -> str:
        verdict, channel = self.result.requirements[name], self.channel(name)
        where = f", in {channel}" if channel else ""
        if verdict.frequency is not None:
            is_finite = math.isfinite(verdict.frequency)
            where += f", at {self.notations.frequency.text(verdict.frequency) if is_finite else 'infinite frequency'}"
        return statement(verdict, self.figures(name), where, self.model.requirements[name].includes_stability)

    def grouped(self, texts: Mapping[str, Any]) -> dict[Any, str]:
        """Return each distinct one of the configurations' texts, with the names of those that have it."""
        groups: dict[Any, list[str]] = {}
        for configuration, text in texts.items():
            groups.setdefault(text, []).append(configuration)
        return {text: "" if len(names) == len(self.diagrams) else ", ".join(names) for text, names in groups.items()}


def _typeset(text: str) -> str:
    return text.replace("<=", "\N{LESS-THAN OR EQUAL TO}").replace(">=", "\N{GREATER-THAN OR EQUAL TO}")


def compliance_table(review: Review) -> Table:
    """Return a row for each requirement and, if there are configurations, a column for each of them."""
    if not review.model.configurations:
        shown = {name: review.figures(name) for name in review.names}
        rows = [[name, _typeset(f.limit), review.status(name), f.found, f.proven] for name, f in shown.items()]
        return Table("Compliance", ["requirement", "limit", "status", "worst found", "proven bound"], rows, True)
    rows = []
    for name, full in review.names.items():
        limits = {_typeset(review.figures(each).limit) for each in full.values()}
        cells = [
            _cell(review, full[each], len(limits) > 1) if each in full else "not required" for each in review.diagrams
        ]
        rows.append([name, limits.pop() if len(limits) == 1 else "see each", *cells])
    return Table("Compliance", ["requirement", "limit", *review.diagrams], rows, is_prose=True)


def _cell(review: Review, name: str, with_limit: bool) -> str:
    verdict, shown = review.result.requirements[name], review.figures(name)
    lines = [review.status(name), f"limit {shown.limit or 'none'}" if with_limit else "", f"worst {shown.found}"]
    if verdict.status != "violated":
        lines.append(f"proven {verdict.sense.value} {shown.proven}" if shown.is_proven else "not proven")
    return _typeset("\n".join(filter(None, lines)))


def as_written(keys: Any) -> str:
    """Return the keys of a requirement much as a model file has them."""
    if isinstance(keys, Mapping):
        names = {"inputs": "from", "outputs": "to"}
        given = {names.get(key, key): value for key, value in keys.items() if value is not None}
        return "{" + ", ".join(f"{key}: {as_written(value)}" for key, value in given.items()) + "}"
    if isinstance(keys, list | tuple):
        return "[" + ", ".join(map(as_written, keys)) + "]"
    text = str(keys).lower() if isinstance(keys, bool) else " ".join(str(keys).split())
    return text if len(text) <= _LONGEST_KEY else text[:_LONGEST_KEY] + "..."


def parameter_table(review: Review) -> Table:
    """List all that is uncertain, with the range that the proofs cover: for what was held, only its value."""
    rows, shown = [], review.notations.value
    for name in (name for name in review.model.quantities if name not in review.model.tunables):
        texts: dict[str, tuple[str, ...]] = {}
        for configuration, diagram in review.diagrams.items():
            quantity = diagram.quantities.get(name)
            if isinstance(quantity, Dynamics):
                texts[configuration] = "0", "any stable {}x{} system with a peak gain up to 1".format(*quantity.shape)
            elif isinstance(quantity, Parameter):
                nominal, low, high = (shown(name, each, VALUE_DIGITS) for each in (quantity.nominal, *quantity.range))
                held = shown(name, review.result.fixed.get(name), VALUE_DIGITS)
                texts[configuration] = nominal, f"only {held}, not {low} to {high}" if held else f"{low} to {high}"
        rows += [[name, *cells, names or "all"] for cells, names in review.grouped(texts).items()]
    count = 4 if review.model.configurations else 3
    header = ["parameter", "nominal", "range covered", "configurations"]
    return Table("Parameters", header[:count], [row[:count] for row in rows], is_prose=True)


def tunable_table(review: Review) -> Table:
    rows = []
    for name, value in review.result.values.items():
        tunable = review.model.tunables[name]
        texts = [review.notations.value(name, each, VALUE_DIGITS) for each in (value, tunable.initial, *tunable.range)]
        span = "any" if tunable.range == (-math.inf, math.inf) else f"{texts[2]} to {texts[3]}"
        rows.append([name, texts[0], texts[1], span + (", at its end" if texts[0] in texts[2:] else "")])
    return Table("Tunables", ["tunable", "value", "initial", "range"], rows, is_prose=True)


def configuration_table(review: Review) -> Table:
    """Name what each configuration has otherwise than the first."""
    (title, first), *others = review.diagrams.items()

    def differing(own: Mapping[str, Any], base: Mapping[str, Any]) -> str:
        return ", ".join(name for name in {**base, **own} if digest(own.get(name)) != digest(base.get(name)))

    def parts(model: Model) -> dict[str, Any]:
        return {**model.blocks, "connections": model.connections, "inputs": model.inputs, "signals": model.signals}

    rows = []
    for name, each in others:
        diagram = differing(parts(each), parts(first))
        values = differing(each.parameters, first.parameters), differing(each.constants, first.constants)
        rows.append([name, *values, diagram])
    header = ["configuration", "parameters", "constants", "blocks and wiring"]
    return Table(
        f"What differs from {title}", header, [[cell or "none" for cell in row] for row in rows], is_prose=True
    )


def driver_table(review: Review, title: str, rankings: Mapping[str, Ranking]) -> Table:
    """Show the few parameters whose return to the nominal would gain most."""
    rows = []
    for name, ranking in rankings.items():
        full, lines = ranking.requirement, []
        for key in _drivers(ranking, review.result.requirements[full].is_margin)[:_MOST_DRIVERS]:
            value = review.notations.value(key, ranking.case[key])
            lines.append(f"{key} = {value}; if nominal, {ranking.text(ranking.without[key])}")
        lines += [ranking.caveat] if ranking.caveat else []
        none = "no single one" if ranking.without else f"none: within {100 * NEGLIGIBLE_SPREAD:g} % of the nominal"
        label = "\n".join(filter(None, [name, review.channel(full)]))
        rows.append([label, ranking.text(ranking.nominal), review.figures(full).found, "\n".join(lines) or none])
    return Table(title, ["requirement", "nominal", "worst found", "main drivers"], rows, is_prose=True)


def ranking_table(ranking: Ranking, notations: Notations) -> Table:
    rows = [[name, notations.value(name, ranking.case[name]), ranking.text(x)] for name, x in ranking.without.items()]
    where = "" if ranking.channel is None else f" in channel {ranking.channel}"
    title = (
        f"{ranking.requirement}{where}: {ranking.text(ranking.worst)} at worst, {ranking.text(ranking.nominal)} nominal"
    )
    return Table(title, ["parameter", "in the worst case", "result if it were nominal"], rows)


def _drivers(ranking: Ranking, is_margin: bool) -> list[str]:
    """Return the parameters without which the case is stable, and noticeably better."""
    sense, worst = Sense.AT_MOST if is_margin else Sense.AT_LEAST, ranking.worst
    stable = {key: value for key, value in ranking.without.items() if value is not None}
    return [key for key, value in stable.items() if worst is None or sense.breaks(value, worst, _LEAST_EFFECT)]
