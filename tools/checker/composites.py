"""Whether the bound of a composite requirement follows from those of its parts, which are confirmed before it."""

from typing import Any

from flint import arb

from .arithmetic import BOUND_TOLERANCE, INF, Entry, expect, require
from .budgets import budget_bound
from .reading import fields, number

KINDS = ("value", "mass", "frequency", "budget")


def part_sizes(name: str, entry: Entry, confirmed: dict[str, Entry]) -> dict[str, arb]:
    """Return the proven bound of each part, with its scale taken out."""
    sizes = {}
    expect(isinstance(entry["parts"], dict) and entry["parts"], "it has no parts")
    for part, value in entry["parts"].items():
        setting = fields(value, f"the part '{part}'", "scale floor share")
        factors = [number(setting[key], f"'{key}'") for key in ("scale", "share") if setting[key] is not None]
        expect(min(factors, default=0) > 0, f"the scale of the part '{part}' is not positive")
        expect(f"{name}: {part}" in confirmed, f"its part '{part}' is not confirmed")
        proof = confirmed[f"{name}: {part}"]
        require(proof["stable"] is True and proof["upper"] is not None, f"its part '{part}' has no bound")
        sizes[part] = arb(proof["upper"]) * (1 + arb(BOUND_TOLERANCE))
        for factor in factors:
            sizes[part] *= factor
    return sizes


def confirm_composite(name: str, value: Any, confirmed: dict[str, Entry], facts: list[str]) -> None:
    required = "status kind limit lower upper stable worst frequency channel parts choices"
    entry = fields(value, "the entry", required, "stopped_by reason timed budget")
    kind, status, choices = entry["kind"], entry["status"], entry["choices"]
    expect(kind in KINDS, f"the kind {kind!r} is unknown")
    expect(status in ("met", "violated", "undecided", "objective"), f"{status!r} is not a status")
    sizes, key = part_sizes(name, entry, confirmed), "lower" if kind == "frequency" else "upper"
    stated = INF if entry[key] is None else number(entry[key], f"'{key}'")
    if kind == "frequency":
        require(sizes["size"] * arb(stated) ** 2 <= 1, f"its part does not prove {stated:.10g}")
    elif kind == "budget":
        if stated < INF:
            expect("obstacle" not in choices, "it states a bound, and an obstacle to one")
            bound = budget_bound(choices["terms"], {part: float(size.upper()) for part, size in sizes.items()})
            require(bound <= stated, f"its parts give {bound:.7g}, not {stated:.7g}")
    else:
        require(
            sizes["size"] - number(choices["offset"], "'offset'") <= stated, f"its part does not prove {stated:.10g}"
        )
    facts.append(f"{kind} {'>=' if kind == 'frequency' else '<='} {stated:.10g}")
    if status == "met":
        limit = number(entry["limit"], "'limit'")
        require(stated >= limit if kind == "frequency" else stated <= limit, "the status 'met' does not follow")
        facts.append(f"met for the limit {limit:.10g}")
    facts.append("the value of its worst case is not checked here")
