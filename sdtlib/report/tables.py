"""The tables and the conclusions that the commands print."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..bounding.bounds import DEFAULT_TOLERANCE
from ..checking.saved_result import Check
from ..common.limits import Sense
from ..common.notation import DOWN, UP
from ..diagram.configurations import SEPARATOR
from ..diagram.model import Model
from ..pointing.budget import PointingBudget
from ..study.notations import Notations
from ..study.verdicts import Verdict, Verification
from .budgets import budget_table
from .statements import STOP_REASONS, figures, sampled_statement
from .table import Table as Table

VALUE_DIGITS = 6
"""Of tuned values, which are copied, and of the ends of ranges."""


def _number(value: float | None, digits: int = 6) -> str:
    return "" if value is None else f"{value + 0.0:.{digits}g}"


def verdict_row(name: str, verdict: Verdict, notations: Notations, tolerance: float = DEFAULT_TOLERANCE) -> list[str]:
    """Return the name, the status, the limit, the worst value, the proven bound and the frequency."""
    frequency = "" if verdict.frequency is None else notations.frequency.number(verdict.frequency)
    return [name, verdict.status, *figures(verdict, notations.of_requirement(name), tolerance), frequency]


def worst_case_tables(model: Model | None, result: Verification) -> dict[str, Table]:
    """Return the table of worst cases of each configuration; with none, that of the model under the name ""."""
    notations, tables = Notations.of(model) if model else result.notations, {}
    for configuration in notations.configurations or [""]:
        prefix = configuration + SEPARATOR if configuration else ""
        cases = {n.removeprefix(prefix): v.worst or {} for n, v in result.requirements.items() if n.startswith(prefix)}
        found = dict.fromkeys(name for case in cases.values() for name in case)
        names = [name for name in {**notations.quantities, **found} if name in found]
        rows = [[name, *(notations.value(name, case.get(name)) for case in cases.values())] for name in names]
        title = f"{configuration}: worst cases" if configuration else "Worst cases"
        tables[configuration] = Table(title, ["parameter", *cases], rows)
    return tables


def budget_tables(budgets: Mapping[str, PointingBudget], notations: Notations) -> list[Table]:
    return [budget_table(name, budget, notations.of_budget(name, budget.unit)) for name, budget in budgets.items()]


def verification_tables(model: Model | None, result: Verification) -> list[Table]:
    """Return the verdicts, budgets, worst cases and tunables, in the units in which the model was written."""
    notations = Notations.of(model) if model else result.notations
    header = ["requirement", "status", "limit", "worst found", "proven bound", f"at {notations.frequency.unit}"]
    verdicts = [verdict_row(name, each, notations, result.tolerance) for name, each in result.requirements.items()]
    values = [[name, notations.value(name, value, VALUE_DIGITS)] for name, value in result.values.items()]
    tables = [
        Table("Requirements", header, verdicts),
        *budget_tables({name: v.budget for name, v in result.requirements.items() if v.budget}, notations),
        *worst_case_tables(model, result).values(),
        Table("Tunables", ["tunable", "value"], values),
    ]
    return [table for table in tables if table.rows]


def held(fixed: Mapping[str, float], notations: Notations) -> str:
    """Warn, after a conclusion, of the parameters whose ranges it does not cover."""
    values = ", ".join(f"{name} = {notations.value(name, value, VALUE_DIGITS)}" for name, value in fixed.items())
    return f" This holds only with {values}." if fixed else ""


def _left_out(blocks: Mapping[str, str]) -> str:
    """Say, after a conclusion, what the blocks that are not linear do and no proof covers."""
    names = {what: [name for name in blocks if blocks[name] == what] for what in blocks.values()}
    listed = "; ".join(f"{what} of {', '.join(each)}" for what, each in names.items())
    return f" The proofs leave out {listed}." if blocks else ""


def conclusion(result: Verification, with_reasons: bool = True) -> str:
    """Say in a sentence what the verdicts add up to."""
    verdicts = result.requirements.items()
    broken = [name for name, verdict in verdicts if verdict.status == "violated"]
    open_ = [name for name, verdict in verdicts if verdict.met is None]
    causes: dict[str, list[str]] = {}
    for name, verdict in verdicts:
        if verdict.reason and with_reasons:
            causes.setdefault(verdict.reason, []).append(name)
    notes = "".join(f" {', '.join(names)}: {cause}." for cause, names in causes.items())
    sampled = {name: each.sampled for name, each in verdicts if each.sampled and each.status == "met"}
    alike: dict[str, list[str]] = {}
    for name, evidence in sampled.items():
        alike.setdefault(sampled_statement(evidence), []).append(name)
    for text, names in reversed(alike.items()):
        subject = f"{names[0]} is not proven:" if len(names) == 1 else f"{', '.join(names)} are not proven: for each,"
        notes = f" {subject} {text}.{notes}"
    notes += _left_out(result.left_out)
    notes = f" {result.message}{notes}" if result.message else notes
    if broken:
        return f"Violated: {', '.join(broken)}.{notes}"
    if open_:
        reasons = "".join(dict.fromkeys(STOP_REASONS.get(result.requirements[name].stopped_by, "") for name in open_))
        text = f"Undecided: {', '.join(open_)}. No violation was found, but the proof is not complete."
        return text + reasons + notes
    scope = "all values of the other parameters" if result.fixed else "all parameter values"
    if not result.includes_stability:
        unproven = "Stability is not, since it is proven only with a requirement that involves the loops."
        return f"Every limit is met, for {scope}. {unproven}{held(result.fixed, result.notations)}{notes}"
    proven = "Stability and every limit are"
    if sampled:
        has_others = any(verdict.status == "met" for name, verdict in verdicts if name not in sampled)
        proven = "Stability and the limits that are not in time are" if has_others else "Stability is"
    return f"{proven} proven, for {scope} and all frequencies.{held(result.fixed, result.notations)}{notes}"


def acceptance(found: Check, model: Model) -> str:
    """Say in a sentence what a check adds up to."""
    if not found.accepted:
        return "Rejected."
    older = f" It is about the Padé form of {', '.join(found.approximated)}: verify again to prove the true delay."
    unproven = f" Of {', '.join(found.sampled)}, only stability is proven." if found.sampled else ""
    return f"Accepted.{unproven}{held(found.fixed, Notations.of(model))}{older if found.approximated else ''}"


def check_tables(found: Check, model: Model) -> list[Table]:
    notations = Notations.of(model)

    def shown(name: str, bound: float) -> str:
        if evidence := found.sampled.get(name):
            return f"not proven: {sampled_statement(evidence)}" if evidence.is_complete else "not proven"
        rounding = DOWN if model.requirements[name].sense is Sense.AT_LEAST else UP
        return notations.of_requirement(name).text(bound, 7, rounding) if 0 < bound < math.inf else ""

    rows = [[name, "accepted", shown(name, bound)] for name, bound in found.bounds.items()]
    rows += [[name, "rejected", reason] for name, reason in found.rejections.items()]
    values = [[name, notations.value(name, value, VALUE_DIGITS)] for name, value in found.values.items()]
    tables = [
        Table("Certificates", ["requirement", "status", "proven bound, or reason"], rows),
        Table("Tunables", ["tunable", "value"], values),
    ]
    return [table for table in tables if table.rows]


def structure_tables(info: Mapping[str, Any]) -> list[Table]:
    """Return the tables of what `study.describe` gives."""
    if "configurations" in info:
        each = info["configurations"].items()
        return [replace(t, title=f"{name}: {t.title}") for name, own in each for t in structure_tables(own)]
    if info["mass"] is None:
        return [Table("Structure", ["states"], [["0: the model has only signal blocks"]])]

    def rounded(values: Sequence[float], size: float) -> list[str]:
        return [_number(value if abs(value) > 1e-12 * size else 0.0, 7) for value in values]

    size = max(max(row) for row in info["inertia"])
    properties = [
        ["centre of mass (m)", *rounded(info["center_of_mass"], 1)],
    ]
    properties += [
        [f"inertia there, {axis} (kg m^2)", *rounded(row, size)]
        for axis, row in zip("xyz", info["inertia"], strict=True)
    ]
    modes = [
        [str(index), _number(mode["frequency"]), _number(mode["frequency"] / math.tau), _number(mode["damping"], 4)]
        for index, mode in enumerate(info["modes"], 1)
    ]
    counts = [
        ["1/s (states)", str(info["states"])],
        *([name, str(count)] for name, count in info["repetitions"].items()),
    ]
    counts.append(["all parameters", str(sum(info["repetitions"].values()))])
    tables = [
        Table(f"Mass properties ({_number(info['mass'], 7)} kg)", ["", "x", "y", "z"], properties),
        Table("Flexible modes", ["mode", "rad/s", "Hz", "damping"], modes),
        Table("LFT of the structure", ["block", "repetitions"], counts),
    ]
    return [table for table in tables if table.rows]
