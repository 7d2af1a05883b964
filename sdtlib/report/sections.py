"""The sections of the report. What takes time to make is a `Part`, which the time limit may leave out."""

from __future__ import annotations

import datetime
import enum
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from types import ModuleType

from ..analysis.open_loop.crossovers import find_crossovers
from ..analysis.open_loop.family import LoopFamily
from ..analysis.transient.criterion import Criterion
from ..common.budget import Budget
from ..common.errors import UnsupportedError
from ..diagram.model import Model
from ..diagram.subsystem import Subsystem
from ..requirements.response import ResponseRequirement
from ..study.budgets import budget_of, has_budget
from ..study.open_loop import open_loop
from ..study.ranking import rank, worst_case
from ..study.study import describe
from ..version import __version__
from . import margins
from .drawing.svg import draw, escape
from .markup import figure, html_table, image, note, status, titled
from .review import (
    NEGLIGIBLE_SPREAD,
    Review,
    as_written,
    compliance_table,
    configuration_table,
    driver_table,
    parameter_table,
    tunable_table,
)
from .table import Table
from .tables import budget_tables, structure_tables, worst_case_tables

_LIBRARIES = ("numpy", "scipy", "sympy", "control")
_CHARTS_IN_A_ROW = 3
_ENDINGS: dict[str | None, str] = {
    "verdict": "stopped at the verdict; a tolerance would ask for closer bounds",
    "samples": "searched and sampled, with no bound",
    "no proof": "only searched",
    "unstable case": "stopped at an unstable case",
}


class Rank(enum.IntEnum):
    """The order in which parts are made, so that a time limit takes the least important."""

    MARGINS = enum.auto()
    DIAGRAMS = enum.auto()
    DRIVERS = enum.auto()
    NICHOLS = enum.auto()
    CHARTS = enum.auto()


@dataclass(frozen=True, eq=False)
class Part:
    """`make` returns the HTML of `what` it is, or raises `OutOfTime`."""

    what: str
    rank: Rank
    make: Callable[[Budget], str]


Section = Iterator[str | Part]


def _charts() -> ModuleType:
    """Loading Matplotlib takes longer than a report with no charts."""
    from . import charts

    return charts


def _of(configuration: str, text: str) -> str:
    return f"{configuration}: {text}" if configuration else text[0].upper() + text[1:]


def compliance(review: Review) -> Section:
    yield html_table(compliance_table(review))
    timed = ", ".join(review.result.timed)
    yield note(
        "Each worst value is reached by a case that is listed below. Each proven bound covers all frequencies, and all "
        "constant values of the parameters in the ranges below, for the linear model as written. Both are rounded "
        "outwards." + (f" The delays and the sampling of {timed} are taken exactly." if timed else "")
    )


def requirements(review: Review) -> Section:
    for name, full in review.names.items():
        own = {configuration: review.model.requirements[each] for configuration, each in full.items()}
        texts = {configuration: (each.definition, as_written(each.written)) for configuration, each in own.items()}
        lines = [f"<h3>{escape(name)}</h3>"]
        for (definition, keys), where in review.grouped(texts).items():
            lines += [
                f"<p>{escape(f'In {where}: ' if where else '')}{escape(definition)}<br><code>{escape(keys)}</code></p>"
            ]
        for configuration, each in full.items():
            label = escape(f"{configuration}: ") if configuration else ""
            lines += [f"<p>{label}{status(review.status(each))}. {escape(review.statement(each))}</p>"]
        yield f"<article>{''.join(lines)}</article>"


def ranges(review: Review) -> Section:
    parameters = parameter_table(review)
    yield html_table(parameters) if parameters.rows else note("Nothing in the model is uncertain.")
    yield titled(configuration_table(review))
    yield titled(tunable_table(review))


def loops(review: Review) -> Section:
    for configuration, diagram in review.diagrams.items():
        for channels, names in margins.loop_requirements(diagram).items():
            yield from _loop(review, configuration, channels, names)


def _loop(review: Review, configuration: str, channels: tuple[str, ...], names: list[str]) -> Section:
    diagram, full, unit = review.diagrams[configuration], review.within(configuration), review.notations.frequency
    at, verdicts = diagram.requirements[names[0]].at, {name: review.result.requirements[full[name]] for name in names}
    title = _of(configuration, f"the loops at {', '.join(at)}")
    worst = {f"worst {name}": verdict.worst for name, verdict in verdicts.items() if verdict.worst}
    named = cache(lambda: LoopFamily.of(open_loop(diagram, at, review.held(configuration)), worst))
    sampled = cache(lambda: named().with_samples(_charts().SAMPLES, 0))

    def table(budget: Budget) -> str:
        found = {}
        for label, case in {"nominal": named().nominal, **named().worst}.items():
            budget.check()
            found[label] = find_crossovers(case, channels)
        return html_table(margins.axis_table(title, found, unit))

    def chart(first: int, budget: Budget) -> str:
        family = sampled()
        for case in family.samples:
            budget.check()
            _ = case.trace
        templates = {each: margins.template(diagram, each) for each in channels[first : first + _CHARTS_IN_A_ROW]}
        caption = f"{title}, each with the others closed. The bars are the limits; the diamond only joins their ends."
        return image(_charts().nichols_charts(family, templates, first, unit), caption)

    shown = {name: review.figures(full[name]) for name in names}
    proven = "; ".join(f"{name} is at least {each.proven}" for name, each in shown.items() if each.is_proven)
    scope = f"Proven for each of these loops, in every case: {proven}." if proven else "No margin is proven."
    yield f"<h3>{escape(title)}</h3><p>{escape(scope)} The table is of single cases.</p>"
    yield Part("the margins of each axis", Rank.MARGINS, table)
    for first in range(0, len(channels), _CHARTS_IN_A_ROW):
        yield Part("Nichols charts", Rank.NICHOLS, partial(chart, first))


def budgets(review: Review) -> Section:
    def table(name: str, budget: Budget | None = None) -> str:
        result = review.result
        found = budget_of(review.model, name, result.values | result.fixed, result.requirements[name])
        return "".join(map(titled, budget_tables({name: found} if found else {}, review.notations)))

    verdicts = review.result.requirements
    names = [n for n, each in review.model.requirements.items() if has_budget(each) and verdicts[n].stable is not False]
    if names:
        yield note(
            "Each source is shown on its own. The totals combine their distributions, so they are not the sums. A "
            "worst total has the error of its quadrature taken off, so it may lie just below the nominal one. An "
            "index of noise alone is judged by one norm, which errs on the safe side: its verdict lies above its total."
        )
    for name in names:
        yield table(name) if verdicts[name].budget else Part(f"the budget {name}", Rank.DRIVERS, partial(table, name))


def worst_cases(review: Review) -> Section:
    def drivers(configuration: str, budget: Budget) -> str:
        rankings, notes = {}, []
        for name, full in review.within(configuration).items():
            try:
                budget.check()
                rankings[name] = rank(review.model, full, review.result, budget, NEGLIGIBLE_SPREAD)
            except UnsupportedError as error:
                notes.append(note(f"{name} is not ranked: {error.cause}."))
        return titled(driver_table(review, _of(configuration, "what drives them"), rankings)) + "".join(notes)

    tables = worst_case_tables(review.model, review.result)
    if any(table.rows for table in tables.values()):
        yield note(
            "Each driver is shown with its value in the worst case, and with what that case would give if this one "
            "parameter were nominal. A narrower range may gain less, since another case may then be the worst."
        )
    for configuration, table in tables.items():
        if table.rows:
            yield titled(table) if configuration else html_table(table)
            yield Part("the drivers of worst cases", Rank.DRIVERS, partial(drivers, configuration))


def plots(review: Review) -> Section:
    result, unit = review.result, review.notations.frequency

    def gain(name: str, budget: Budget) -> str:
        verdict, norm = result.requirements[name], review.model.requirements[name].measure
        chart = _charts().gain_chart(worst_case(review.model, name, result), verdict, norm, unit, budget)
        return image(chart, f"{name}: the largest singular value of the scaled transfer.")

    def step(name: str, criterion: Criterion, budget: Budget) -> str:
        chart = _charts().step_chart(
            worst_case(review.model, name, result), result.requirements[name], criterion, budget
        )
        return image(chart, f"{name}: the response to a step, at the input that is worst.")

    def poles(name: str, budget: Budget) -> str:
        case = worst_case(review.model, name, result)
        sampled = " A pole z of a sampled loop is drawn at log(z) / T." if case.loop.samplers else ""
        caption = f"The poles of the closed loop, with the worst case of {name}.{sampled}"
        return image(_charts().pole_chart(case, budget), caption)

    for configuration in review.diagrams:
        names = [n for n in review.within(configuration).values() if review.model.requirements[n].includes_stability]
        for name in names:
            requirement = review.model.requirements[name]
            if isinstance(requirement, ResponseRequirement):
                yield Part("step responses", Rank.CHARTS, partial(step, name, requirement.criterion))
            elif requirement.measure and not requirement.pointing:
                yield Part("charts of gains", Rank.CHARTS, partial(gain, name))
        if names:
            first = min(names, key=lambda name: result.requirements[name].stable is not False)
            yield Part("charts of poles", Rank.CHARTS, partial(poles, first))
    if len(result.history) > 1:
        caption = "The course of tuning."
        yield Part("the course of tuning", Rank.CHARTS, lambda _: image(_charts().tuning_chart(result), caption))


def model_description(review: Review) -> Section:
    def diagrams(budget: Budget) -> str:
        """Draw each distinct diagram, then one use of each kind of subsystem."""
        drawn = {configuration: draw(diagram).svg for configuration, diagram in review.diagrams.items()}
        figures = [figure(svg, f"In {where}." if where else "") for svg, where in review.grouped(drawn).items()]
        uses: dict[tuple[str, ...], dict[str, Model]] = {}
        for diagram in review.diagrams.values():
            for name, block in diagram.blocks.items():
                if isinstance(block, Subsystem):
                    uses.setdefault((*block.blocks, *map(str, block.connections)), {}).setdefault(name, diagram)
        for found in uses.values():
            budget.check()
            first, *others = found
            caption = f"Inside {first}." + (f" The same links are in {', '.join(others)}." if others else "")
            figures.append(figure(draw(found[first], first).svg, caption))
        return "\n".join(figures)

    def bodies(budget: Budget) -> str:
        """Draw each distinct arrangement of the bodies."""
        places, figures = {}, []
        for configuration, diagram in structures.items():
            placed = diagram.placements(review.held(configuration)).items()
            places[configuration] = tuple((name, *each.body.position.round(6)) for name, each in placed if each.body)
        for key, where in review.grouped(places).items():
            budget.check()
            configuration = next(name for name in places if places[name] == key)
            chart = _charts().structure_chart(structures[configuration], review.held(configuration))
            figures.append(image(chart, _of(where, "each body as the box of equal mass and inertia, with its axes.")))
        return "\n".join(figures)

    def properties(configuration: str, budget: Budget) -> str:
        tables = structure_tables(describe(structures[configuration], review.held(configuration)))
        prefix = f"{configuration}: " if configuration else ""
        return "\n".join(titled(replace(table, title=prefix + table.title)) for table in tables)

    structures = {configuration: diagram for configuration, diagram in review.diagrams.items() if diagram.root}
    yield Part("block diagrams", Rank.DIAGRAMS, diagrams)
    if structures:
        yield Part("the view of the bodies", Rank.CHARTS, bodies)
    for configuration in structures:
        yield Part("mass properties and modes", Rank.DIAGRAMS, partial(properties, configuration))


def _relative(file: str, folder: Path) -> str:
    try:
        return os.path.relpath(file, folder)
    except ValueError:  # On Windows, no path leads from one drive to another.
        return file


def _endings(review: Review) -> list[list[str]]:
    """Say where the work on each requirement has ended. The tolerance is named only for bounds that are within it."""
    groups: dict[str, list[str]] = {}
    for name, verdict in review.result.requirements.items():
        if verdict.stopped_by != "tolerance":
            title = _ENDINGS.get(verdict.stopped_by, f"stopped by: {verdict.stopped_by}")
        elif verdict.sampled:
            title = _ENDINGS["samples"]
        else:
            title = f"bounds within a tolerance of {review.tolerance(name):g}"
        groups.setdefault(title, []).append(name)
    return [[title, ", ".join(names)] for title, names in groups.items()]


def record(review: Review) -> Section:
    model, result, folder = review.model, review.result, Path(review.model.source.file).parent
    rows = [[f"SHA-256 of {_relative(file, folder)}", digest] for file, digest in model.source.digests.items()]
    rows = rows or [["SHA-256 of the model, built in Python", model.digest]]
    libraries = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES)
    rows += [
        ["versions", f"sdtlib {__version__}, Python {platform.python_version()}, {libraries}"],
        ["seed", str(result.seed)],
        *_endings(review),
        ["written", datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")],
    ]
    yield html_table(Table("Record", ["item", "value"], rows, is_prose=True))


def signatures(review: Review) -> Section:
    rows = [[role, "", "", ""] for role in ("Prepared by", "Checked by", "Approved by")]
    yield html_table(Table("Signatures", ["", "name", "date", "signature"], rows, is_prose=True))


SECTIONS: dict[str, Callable[[Review], Section]] = {
    "Compliance": compliance,
    "Requirements": requirements,
    "Parameters": ranges,
    "Margins": loops,
    "Pointing budgets": budgets,
    "Worst cases": worst_cases,
    "Plots": plots,
    "Model": model_description,
    "Record": record,
    "Signatures": signatures,
}
"""Each section by its title, in order. One that yields nothing is left out."""
