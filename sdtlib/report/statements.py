"""A verdict in figures and in words. Both of its bounds are rounded outwards."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..bounding.bounds import DEFAULT_TOLERANCE, Sampled
from ..certificate.margins.kinds import no_margin
from ..common.notation import DIGITS, DOWN, UP, Notation
from ..study.verdicts import Verdict

STOP_REASONS: dict[str | None, str] = {
    "time limit": " The time ran out.",
    "interrupt": " The work was interrupted.",
    "lost workers": " The workers were lost.",
    "no proof": " No proof was asked for.",
    "rounding": " Double precision cannot decide more.",
}
LIMIT_DIGITS = 12
"""A limit is shown with up to so many, which gives it back as it was written."""


class Figures(NamedTuple):
    """A verdict's `limit` with its sign, the worst value `found`, and the `proven` bound. Each has its unit."""

    limit: str
    found: str
    proven: str

    @property
    def is_proven(self) -> bool:
        return not self.proven.startswith("none")


def figures(verdict: Verdict, notation: Notation, tolerance: float = DEFAULT_TOLERANCE) -> Figures:
    """Use the digits that show a gap of the `tolerance`, and more if fewer would put a bound across the limit."""
    digits = min(max(DIGITS, 2 + math.ceil(-math.log10(tolerance) - 1e-9)), LIMIT_DIGITS)

    def text(bound: float, rounding: str) -> str:
        count, limit = digits, verdict.limit
        while limit is not None and count < LIMIT_DIGITS:
            shown = float(notation.number(bound, count, rounding)), float(notation.number(limit, LIMIT_DIGITS))
            if verdict.sense.allows(*shown) == verdict.sense.allows(bound, limit):
                break
            count += 1
        return notation.text(bound, count, rounding)

    lower, upper = text(verdict.lower, DOWN), text(verdict.upper, UP)
    if verdict.is_margin:
        found = "none" if math.isinf(verdict.upper) else upper
        proven = "none" if not notation.convert(verdict.lower) > 0 or verdict.lower == _no_margin(verdict) else lower
        proven = "infinite" if math.isinf(verdict.lower) else proven
    else:
        found, proven = (
            "infinite" if math.isinf(verdict.lower) else lower,
            "none" if math.isinf(verdict.upper) else upper,
        )
    if verdict.stable is False and verdict.kind != "stability margin":
        found = "unstable"
    if verdict.sampled and verdict.sampled.count:
        proven = f"none: {verdict.sampled.count} samples"
    limit = "" if verdict.limit is None else f"{verdict.sense.value} {notation.text(verdict.limit, LIMIT_DIGITS)}"
    return Figures(limit, found, proven)


def _no_margin(verdict: Verdict) -> float:
    return no_margin(verdict.kind.removesuffix(" margin"))


def sampled_statement(evidence: Sampled) -> str:
    """Say what complete samples, all within a limit, show."""
    assert evidence.probability and evidence.confidence
    return (
        f"{evidence.count} random cases meet it, so with {100 * evidence.confidence:.10g} % confidence at least "
        f"{100 * evidence.probability:.10g} % of all cases do"
    )


def statement(verdict: Verdict, shown: Figures, where: str, includes_stability: bool) -> str:
    """Say what is proven of one requirement, and what is not. `where` places its worst case, as in ", at 2 Hz"."""
    reason = f" {verdict.reason[0].upper()}{verdict.reason[1:].rstrip('.')}." if verdict.reason else ""
    if shown.found == "unstable":
        return f"A case within the ranges is unstable{where}.{reason}"
    found = f"The worst case found has {shown.found}{where}."
    if shown.found == "none":
        found = "No change was found that makes a case unstable."
    if verdict.status == "violated":
        return f"A case breaks the limit: it has {shown.found}{where}.{reason}"
    bound = f"at {'least' if verdict.is_margin else 'most'} {shown.proven}" if shown.is_proven else ""
    bound = "infinite" if shown.proven == "infinite" else bound
    if not includes_stability:
        proof = f"Proven: in every case, the value is {bound}." if bound else "No bound is proven."
    elif not verdict.stable:
        proof = "Stability is not proven, and so no bound is." if bound else "Nothing is proven for it."
    elif bound:
        proof = f"Proven: every case is stable, and the value is {bound}."
    elif verdict.sampled and verdict.status == "met":
        proof = f"Only stability is proven. The limit is not: {sampled_statement(verdict.sampled)}."
    else:
        proof = "Only stability is proven."
    stop = STOP_REASONS.get(verdict.stopped_by, "") if verdict.met is None else ""
    undecided = " That does not decide the limit." if verdict.status == "undecided" else ""
    return f"{proof} {found}{undecided}{stop}{reason}"
