"""The tables of results, as plain text cells that a terminal and a page both show."""

from __future__ import annotations

import decimal
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..bounding.bounds import NoDeviation, Sampled
from ..checking.saved_result import Check
from ..common.units import to_si
from ..diagram.model import Model
from ..study.verdicts import Verdict, Verification

_STOP_REASONS: dict[str | None, str] = {
    "time limit": " The time ran out.",
    "interrupt": " The work was interrupted.",
    "lost workers": " The workers were lost.",
    "rounding": " Double precision cannot decide more.",
}
_USUAL_UNITS = ("N", "N m", "N/m", "N s/m", "N m/rad", "N m s/rad", "N m/rad/s", "N m s", "Pa")


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_prose: bool = False


def _number(value: float | None, digits: int = 6) -> str:
    return "" if value is None else f"{value + 0.0:.{digits}g}"


def _bound(value: float, rounding: str) -> str:
    """Round a bound outwards, so that the printed figure is still a bound."""
    if not math.isfinite(value):
        return "inf"
    return f"{float(decimal.Context(7, rounding).create_decimal(repr(float(value)))):.7g}"


def physical_text(value: Any, unit: str) -> str:
    if isinstance(value, NoDeviation):
        return "nominal"
    if not isinstance(value, float):
        return "" if value is None else "dynamics"
    unit = next((usual for usual in _USUAL_UNITS if unit and to_si(1, usual)[1] == unit), unit)
    return f"{math.degrees(value):.5g} deg" if unit == "rad" else f"{value:.6g} {unit}".strip()


def verdict_row(name: str, verdict: Verdict, unit: str) -> list[str]:
    lower = _bound(verdict.lower, decimal.ROUND_FLOOR)
    upper = "none" if math.isinf(verdict.upper) else _bound(verdict.upper, decimal.ROUND_CEILING)
    upper = f"none: {verdict.sampled.count} samples" if verdict.sampled and verdict.sampled.count else upper
    found, proven, sense = (upper, lower, ">=") if verdict.is_margin else (lower, upper, "<=")
    found = "unstable" if verdict.stable is False and math.isinf(verdict.lower) else found
    limit = "" if verdict.limit is None else f"{sense} {_number(verdict.limit)}"
    return [f"{name} ({unit})" if unit else name, verdict.status, limit, found, proven, _number(verdict.frequency)]


def verification_tables(model: Model | None, result: Verification) -> list[Table]:
    """Return the verdicts, the worst cases and the tunables. With no model, values are in SI and show no unit."""
    verdicts, requirements = result.requirements, model.requirements if model else {}
    units = dict.fromkeys(verdicts, "") | {name: each.unit for name, each in requirements.items()}
    header = ["requirement", "status", "limit", "worst found", "proven bound", "at rad/s"]

    used = {pair for block in (model.blocks.values() if model else ()) for pair in block.units()}

    def shown(name: str, value: Any) -> str:
        implied = [unit for other, unit in used if other == name]
        stated = model.quantities[name].unit if model else ""
        return physical_text(value, stated or (implied[0] if len(implied) == 1 else ""))

    names = model.parameters if model else {name: 0 for verdict in verdicts.values() for name in verdict.worst or ()}
    cases = [[name, *(shown(name, (verdict.worst or {}).get(name)) for verdict in verdicts.values())] for name in names]
    values = [[name, shown(name, value)] for name, value in result.values.items()]
    tables = [
        Table("Requirements", header, [verdict_row(name, verdict, units[name]) for name, verdict in verdicts.items()]),
        Table("Worst cases", ["parameter", *verdicts], cases),
        Table("Tunables", ["tunable", "value"], values),
    ]
    return [table for table in tables if table.rows]


def held(fixed: Mapping[str, float]) -> str:
    """Warn, after a conclusion, of the parameters whose ranges it does not cover."""
    values = ", ".join(f"{name} = {value:g}" for name, value in fixed.items())
    return f" This holds only with {values}." if fixed else ""


def sampled_statement(evidence: Sampled) -> str:
    """Say what complete samples, all within a limit, show."""
    assert evidence.probability and evidence.confidence
    return (
        f"{evidence.count} random cases meet it, so with {100 * evidence.confidence:.10g} % confidence at least "
        f"{100 * evidence.probability:.10g} % of all cases do"
    )


def _left_out(blocks: Mapping[str, str]) -> str:
    """Say, after a conclusion, what the blocks that are not linear do and no proof covers."""
    names = {what: [name for name in blocks if blocks[name] == what] for what in blocks.values()}
    listed = "; ".join(f"{what} of {', '.join(each)}" for what, each in names.items())
    return f" The proofs leave out {listed}." if blocks else ""


def conclusion(result: Verification) -> str:
    """Say in a sentence what the verdicts add up to."""
    verdicts = result.requirements.items()
    broken = [name for name, verdict in verdicts if verdict.status == "violated"]
    open_ = [name for name, verdict in verdicts if verdict.met is None]
    causes: dict[str, list[str]] = {}
    for name, verdict in verdicts:
        if verdict.reason:
            causes.setdefault(verdict.reason, []).append(name)
    notes = "".join(f" {', '.join(names)}: {cause}." for cause, names in causes.items())
    sampled = {name: each.sampled for name, each in verdicts if each.sampled and each.status == "met"}
    notes = "".join(f" {name} is not proven: {sampled_statement(each)}." for name, each in sampled.items()) + notes
    notes += _left_out(result.left_out)
    if broken:
        return f"Violated: {', '.join(broken)}. {result.message}".strip() + notes
    if open_:
        reasons = "".join(dict.fromkeys(_STOP_REASONS.get(result.requirements[name].stopped_by, "") for name in open_))
        text = f"Undecided: {', '.join(open_)}. No violation was found, but the proof is not complete."
        return text + reasons + notes
    scope = "all values of the other parameters" if result.fixed else "all parameter values"
    if not result.includes_stability:
        unproven = "Stability is not, since it is proven only with a requirement that involves the loops."
        return f"Every limit is met, for {scope}. {unproven}{held(result.fixed)}{notes}"
    proven = "Stability and every limit are"
    if sampled:
        has_others = any(verdict.status == "met" for name, verdict in verdicts if name not in sampled)
        proven = "Stability and the limits that are not in time are" if has_others else "Stability is"
    return f"{proven} proven, for {scope} and all frequencies.{held(result.fixed)}{notes}"


def acceptance(found: Check) -> str:
    """Say in a sentence what a check adds up to."""
    if not found.accepted:
        return "Rejected."
    older = f" It is about the Padé form of {', '.join(found.approximated)}: verify again to prove the true delay."
    unproven = f" Of {', '.join(found.sampled)}, only stability is proven." if found.sampled else ""
    return f"Accepted.{unproven}{held(found.fixed)}{older if found.approximated else ''}"


def check_tables(found: Check) -> list[Table]:
    def shown(name: str, bound: float) -> str:
        if evidence := found.sampled.get(name):
            return f"not proven: {sampled_statement(evidence)}" if evidence.is_complete else "not proven"
        return _number(bound, 7) if 0 < bound < math.inf else ""

    rows = [[name, "accepted", shown(name, bound)] for name, bound in found.bounds.items()]
    rows += [[name, "rejected", reason] for name, reason in found.rejections.items()]
    values = [[name, _number(value)] for name, value in found.values.items()]
    tables = [
        Table("Certificates", ["requirement", "status", "proven bound, or reason"], rows),
        Table("Tunables", ["tunable", "value, in SI"], values),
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
