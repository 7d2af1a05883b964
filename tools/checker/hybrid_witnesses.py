"""Witnesses, replayed on a stored hybrid loop itself, never on a cover: docs/theory/hybrid.md, under Witnesses."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from flint import acb, acb_mat, arb, ctx

from .arithmetic import (
    BOUND_TOLERANCE,
    INF,
    WITNESS_TOLERANCE,
    Entry,
    Unconfirmed,
    balls,
    centres,
    diagonal,
    dies_out,
    expect,
    free,
    frobenius,
    gain_bounds,
    identity,
    on_axis,
    quarters,
    require,
    rows,
    split,
    stack,
)
from .assembly import find_holds
from .loop import Loop, LoopCase, approximants, close
from .reading import MARGINS, table
from .sampling import Period, sampled_gain, sampled_h2
from .witnesses import Case, first_failure, has_unstable_root, largest, loop_changes, prove_attained

NORM_BITS = 384  # Enough for the few dozen doublings of the integrals over a period, and quicker than CASE_BITS
QUADRATURE_TOLERANCE = WITNESS_TOLERANCE / 10_000  # For each panel, as a share of the whole integral
MOST_PANELS = 50_000


def replay_hybrid(loop: Loop, kind: str, entry: Entry) -> arb:
    """What the witness attains: a lower bound on a norm, or an upper bound on a margin."""
    opened = range(loop.inputs) if entry["channel"] is None else [entry["channel"]]
    require(opened[-1] < loop.inputs if opened else kind == "stability margin", "the witness's channel does not exist")
    is_gain = kind == "modulus margin" or (kind == "disk margin" and len(opened) == 1)
    if kind in MARGINS and (loop.law or not is_gain):
        return replay_failure(loop, kind, entry, opened)
    case, frequency = loop.case(entry)(1), entry["frequency"]
    if loop.law:
        with ctx.workprec(NORM_BITS):
            parts = loop, case.approximated(reach(loop, entry)), case.law, case.waits
            return prove_attained(sampled_h2(*parts) if kind == "h2" else sampled_gain(*parts, frequency), kind, entry)
    if kind == "h2":
        return prove_attained(delayed_h2(case), kind, entry)
    # As the frequency grows, all lags come back together as close to whole turns as one likes.
    lags = diagonal([acb(0, 0 if frequency == INF else -arb(delay) * frequency).exp() for delay in case.delays])
    gain = close(Case(case.plant.at(on_axis(frequency)), 0, None), 0, 0, Case(lags, 0, None)).matrix
    if is_gain:
        gain = rows(rows(gain, opened).transpose(), opened) - identity(len(opened)) * (0.5 * (kind == "disk margin"))
    return prove_attained(gain_bounds(gain)[0], kind, entry)


def reach(loop: Loop, entry: Entry) -> float:
    """Up to where the approximants of a sampled loop's delay blocks are exact."""
    return max(2 * entry["frequency"] if entry["frequency"] < INF else 0, 3 * math.pi / min(loop.periods))


def delayed_h2(case: LoopCase) -> arb:
    """An estimate of the H2 norm with true delays, by adaptive Gauss-Legendre quadrature in floating point."""
    count, states, slowest = len(case.delays), case.plant.states, 1 / (max(case.delays) or 1)
    direct = close(Case(case.plant.at(None), 0, None), 0, 0, Case(identity(count) * acb(0, 1).exp(), 0, None))
    if frobenius(direct.matrix) > 0:
        return arb(INF)
    matrix, size = centres(case.plant.matrix), states + count
    poles = np.linalg.eigvals(centres(quarters((near := case.approximated(10 * slowest)).matrix, near.states)[0]))
    nodes, weights = np.polynomial.legendre.leggauss(8)

    def panel(low: float, high: float) -> float:
        """The frequency is slowest * tan(angle)."""
        angles = (low + high) / 2 + (high - low) / 2 * nodes
        s = 1j * slowest * np.tan(angles)[:, None]
        inverses = np.hstack([np.repeat(s, states, axis=1), np.exp(s * case.delays)])
        inner = np.linalg.solve(inverses[:, :, None] * np.eye(size) - matrix[:size, :size], matrix[None, :size, size:])
        power = (abs(matrix[size:, :size] @ inner + matrix[size:, size:]) ** 2).sum(axis=(1, 2))
        return float(weights @ (power * slowest / np.cos(angles) ** 2) * (high - low) / 2)

    # The first panels close in on each resonance, so that none is missed.
    edges = abs(poles.imag[:, None] + poles.real[:, None] * np.array([-100, -10, -1, 1, 10, 100]))
    edges = np.unique([0, math.pi / 2, *np.arctan(edges.ravel() / slowest)])
    panels = [(low, high, panel(low, high)) for low, high in pairwise(edges.tolist())]
    tolerance, total = QUADRATURE_TOLERANCE * sum(value for _, _, value in panels), 0.0
    for _ in range(MOST_PANELS):
        low, high, value = panels.pop()
        halves = [(*ends, panel(*ends)) for ends in pairwise([low, (low + high) / 2, high])]
        if abs(halves[0][2] + halves[1][2] - value) <= tolerance:
            total += halves[0][2] + halves[1][2]
        else:
            panels += halves
        if not panels:
            return arb(math.sqrt(total / math.pi))
    raise Unconfirmed("the integral for the witness's H2 norm does not converge")


def replay_failure(loop: Loop, kind: str, entry: Entry, opened: Sequence[int]) -> arb:
    """An upper bound on a margin: the size of a change, at the witness or just beside it, that is proven to fail."""
    count = loop.inputs
    if kind == "stability margin":
        # The stored ranges are rounded, so a witness at the end of a range may seem to lie just beyond it.
        upper = entry["upper"] * (1 + BOUND_TOLERANCE / 1000)
        at = loop.case(entry, upper, loop.plant.size or 1)

        def grown(_: list[acb], growth: arb) -> arb | None:
            return upper * growth if fails(loop, at(growth), entry, lambda plant: plant) else None

        return first_failure(grown, [[]], entry)

    require(count == loop.outputs, "the plant does not have the signals of a cut")
    case, spread = loop.case(entry)(1), balls(np.eye(count)[:, opened])
    holds = find_holds(loop) if loop.law and kind == "delay margin" else None
    if kind == "modulus margin":
        choices = [[acb(*pair) for pair in table(entry.get("change"), "'change'", len(opened) ** 2, 2).tolist()]]
    else:
        choices = loop_changes(kind, entry, len(opened))

    def failure(changes: list[acb], growth: arb) -> arb | None:
        if kind == "gain margin":
            changes = [change * growth if change.real > 1 else change / growth for change in changes]
            size = largest(change.real.max(1 / change.real) for change in changes)
        else:
            changes = [change * growth for change in changes]
            size = largest(map(abs, changes))
        changed, extra = case, np.zeros(count)
        if kind == "modulus margin":
            added = acb_mat(len(opened), len(opened), changes)
            block, size = Case(-spread * added * spread.transpose(), 0, None), gain_bounds(added)[1].upper()
            require(
                size <= entry["upper"] * growth * (1 + WITNESS_TOLERANCE), "the change is not within the upper bound"
            )
        elif kind == "delay margin":
            extra[opened] = [float(change.real) for change in changes]
            size = arb(float(extra.max()))
            if not loop.law:
                return size if has_delayed_root(case, entry, extra.tolist()) else None
            if holds is not None:  # There it adds to the computing delays, exactly.
                waits = np.array(case.waits)
                waits[holds] += extra
                changed, extra = LoopCase(case.plant, case.law, case.delays, waits.tolist()), np.zeros(count)
            block = approximants(extra.tolist(), reach(loop, entry))
        else:
            factors = [FACTORS[kind](change) - 1 for change in changes]
            block = Case(identity(count) + spread * diagonal(factors) * spread.transpose(), 0, None)

        def change(plant: Case) -> Case:
            ends = (length - plant.states - count for length in (plant.matrix.nrows(), plant.matrix.ncols()))
            return close(plant, *ends, block, is_cut=kind != "modulus margin")

        return size if fails(loop, changed, entry, change) else None

    return first_failure(failure, choices, entry)


FACTORS: dict[str, Callable[[acb], acb]] = {
    "gain margin": lambda gain: gain,
    "phase margin": lambda lag: (lag * acb(0, -1)).exp(),
    "disk margin": lambda delta: (2 + delta) / (2 - delta),
}


def fails(loop: Loop, case: LoopCase, entry: Entry, change: Callable[[Case], Case]) -> bool:
    """Whether a case is unstable with a change to its plant, or has passed an ill-posed case on the way."""
    plant = change(case.approximated(reach(loop, entry)) if loop.law else case.plant)
    if plant.determinant is not None and plant.determinant < 0:
        return True
    if loop.law:
        return dies_out(Period(loop, plant, case.law, case.waits).transition()) is False
    return has_delayed_root(LoopCase(plant, None, case.delays, []), entry, [])


def has_delayed_root(case: LoopCase, entry: Entry, extra: Sequence[float]) -> bool:
    """Whether a loop with true delays, and `extra` ones in its cut, has an unstable pole near the witness's."""
    expect(entry["frequency"] < INF, "a pole at infinite frequency cannot be replayed")
    states, count = case.plant.states, len(case.delays)
    x, d, w = free(states, count, len(extra))
    inputs = stack(x, d, w, acb_mat(case.plant.matrix.ncols() - x.ncols(), x.ncols()))
    motion, read, z, _ = split(case.plant.matrix * inputs, states, count, len(extra))

    def characteristic(s: acb) -> acb:
        lags, more = (diagonal([(-s * delay).exp() for delay in delays]) for delays in (case.delays, extra))
        return stack(x * s - motion, d - lags * read, z - more * (z - w)).det()

    return has_unstable_root(characteristic, entry["frequency"])
