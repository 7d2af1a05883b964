"""Witnesses, replayed on a stored system."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb

from .arithmetic import (
    BOUND_TOLERANCE,
    INF,
    MARGIN_TOLERANCE,
    WITNESS_TOLERANCE,
    Entry,
    Rejected,
    adjoint,
    balls,
    diagonal,
    expect,
    free,
    frobenius,
    gain_bounds,
    h2_norm,
    identity,
    is_stable,
    on_axis,
    prove_chain,
    quarters,
    require,
    response,
    rows,
    solve,
    split,
    stack,
)
from .bounds import loop_blocks
from .gains import in_piece
from .reading import MARGINS, Block, Certificate, fields, number, table


@dataclass
class Case:
    """One system [[A, B], [C, D]]. Its algebraic loops have a determinant, if they are real, which is nominally 1."""

    matrix: acb_mat
    states: int
    determinant: arb | None

    def at(self, s: acb | None) -> acb_mat:
        motion, output = split(self.matrix, self.states)
        return output * response(motion, s)

    def fails(self) -> bool:
        """Whether it is unstable, or the determinant has passed through 0, where a case is ill-posed."""
        passed = self.determinant is not None and self.determinant < 0
        return passed or is_stable(quarters(self.matrix, self.states)[0]) is False


def read_dynamics(block: Block, value: Any, size: float) -> tuple[acb_mat, int]:
    """A witness's [[A, B], [C, D]], padded to a square and proven to have a gain of at most `size`, and its states."""
    place, (p, q) = f"the witness's {block.name}", block.shape
    if not isinstance(value, dict):
        expect(number(value, place) == 0, f"{place} is neither 0 nor a system")
        return acb_mat(block.side, block.side), 0
    n = len(fields(value, place, "A B C D")["A"])
    shapes = {"A": (n, n), "B": (n, q), "C": (p, n), "D": (p, q)}
    a, b, c, d = (table(value[key], f"{key} of {place}", *shape) for key, shape in shapes.items())
    require(is_stable(balls(a)), f"{place} is not proven stable")
    motion, output = (balls(np.pad(np.hstack(row), [(0, 0), (0, block.side - q)])) for row in ([a, b], [c, d]))
    # An all-pass may exceed its size by rounding. It is proven to be within the tolerance, and shrunk by as much.
    output = stack(output, acb_mat(block.side - p, n + block.side)) * (1 / arb(1 + BOUND_TOLERANCE))
    u = free(n, block.side)[1]
    form = adjoint(u) * u * arb(size) ** 2 - adjoint(output) * output
    middle = float(np.exp(np.log(abs(np.linalg.eigvals(a))).mean())) if n else 1.0
    in_piece(
        f"the gain of {place} is not proven at most {size:g}", prove_chain, motion, [0, middle, INF], iter([form] * 3)
    )
    return stack(motion, output), n


class Witness:
    """The case `worst`, proven to lie within `size` times the stated ranges of one stored system.

    The stored ranges and uncertain dynamics are `widened` times the stated ones.
    """

    def __init__(
        self, system: Certificate, entry: Entry, size: float, loops: Sequence[Block], widened: float = 1
    ) -> None:
        self.system, self.values, self.dynamics = system, {}, {}
        for block in system.parameters + system.dynamics:
            if block in loops:
                continue
            require(block.name in entry["worst"], f"the witness has no value for {block.name}")
            if block.kind == "dynamics":
                matrix, states = read_dynamics(block, entry["worst"][block.name], size)
                motion, output = split(matrix, states)
                self.dynamics[block.name] = stack(motion, output * (1 / arb(widened))), states
                continue
            value = arb(number(entry["worst"][block.name], f"the witness's {block.name}"))
            low, high, slack = block.ends(arb(size) / widened)
            require(low - slack <= value <= high + slack, f"the witness's {block.name} is outside its range")
            self.values[block.name] = value.max(low).min(high)

    def case(self, growth: Any = 1, changes: dict[str, Any] | None = None) -> Case:
        """The case at `growth` times the witness's distance from the nominal one, with these values in the loops."""
        system, changes, charts = self.system, changes or {}, []
        for block in system.parameters:
            value = changes.get(block.name)
            value = block.nominal + growth * (self.values[block.name] - block.nominal) if value is None else value
            charts.append(block.chart(value, value))
        matrix, determinant = system.recentre(charts)
        plant = quarters(matrix, system.reals)[3]

        copies, start = [], 0  # Each copy of the uncertain dynamics: its matrix, its states and its channels
        for block in system.dynamics:
            own, n = self.dynamics.get(block.name) or (diagonal([changes[block.name]]), 0)
            end = start + block.side * block.copies
            copies += [(own, n, range(start + copy, end, block.copies)) for copy in range(block.copies)]
            start = end
        w, x, *inner, u = free(system.complexes, system.states, *(n for _, n, _ in copies), system.inputs)
        motion, z, y = split(plant * stack(x, w, u), system.states, system.complexes)
        motions, residuals = [motion], []
        for (own, n, channels), state in zip(copies, inner, strict=True):
            rate, output = split(own * stack(state, rows(z, channels)), n)
            motions.append(rate)
            residuals.append(rows(w, channels) - output * growth)
        order = np.argsort([channel for _, _, channels in copies for channel in channels])
        residual = rows(stack(acb_mat(0, u.ncols()), *residuals), order)
        a, b, c, d = quarters(stack(residual, *motions, y), system.complexes)  # w is such that the residual is 0.
        total = (determinant * a.det()).real if all(entry.imag == 0 for entry in a.entries()) else None
        return Case(d - c * solve(a, b), sum(part.nrows() for part in motions), total)


def has_unstable_root(function: Callable[[acb], acb], frequency: float) -> bool:
    """Whether an analytic function is proven to have a root right of the axis, near that frequency.

    The secant method suggests a root s. If there were none in a disc about s on which |f| < M, log(M / |f|) would be
    positive and harmonic. By Harnack's inequality it would be at most 3 times as large at s as half a radius away.
    """
    radius = arb(frequency or 1) * 2.0**-100  # Small enough for sharp balls, and far larger than the root's error
    error = radius * 2.0**-200

    def ratio(s: acb) -> acb:
        """About f / f', whose roots are simple even where identical loops give f a multiple one."""
        value = function(s)
        return (value * error / (function(s + error) - value)).mid()

    previous, s = acb(0, frequency + (frequency or 1) * WITNESS_TOLERANCE), acb(0, frequency)
    old = ratio(previous)
    for _ in range(40):  # From four digits, a root takes about ten steps.
        new = ratio(s)
        previous, old, s = s, new, (s - new * (s - previous) / (new - old)).mid()
        if not abs(s - previous) > error * 2.0**20:
            break
    most = 2 * abs(function(s + acb(arb(0, radius), arb(0, radius)))).upper()
    return s.real > radius and abs(function(s)) / most < (abs(function(s + radius / 2)) / most) ** 3


def loop_changes(kind: str, entry: Entry, count: int) -> list[list[acb]]:
    """The witness's change in each loop. For one loop the direction is not stored, so there may be two to try."""
    upper = arb(entry["upper"])
    if entry.get("change") is None:
        expect(count == 1 and kind != "disk margin", "the witness does not say how each loop changes")
        other = {"gain margin": [1 / upper], "phase margin": [-upper]}.get(kind, [])
        return [[acb(change)] for change in [upper, *other]]
    changes = [acb(*pair) for pair in table(entry["change"], "'change'", count, 2).tolist()]
    for change in changes:
        valid = kind == "disk margin" or (change.imag == 0 and (kind == "phase margin" or change.real >= 0))
        size = abs(change).max(1 / abs(change)) if kind == "gain margin" else abs(change)
        require(valid and size <= upper * (1 + BOUND_TOLERANCE), "a loop's change is not within the upper bound")
    return [changes]


def replay_margin(system: Certificate, kind: str, entry: Entry) -> arb:
    """An upper bound on a margin: the size of a change, at the witness or just beside it, that is proven to fail."""
    loops = loop_blocks(system, entry) if kind in ("gain margin", "disk margin") else []
    witness = Witness(system, entry, entry["upper"] if kind == "stability margin" else 1, loops)

    def failure(changes: list[acb], growth: arb) -> arb | None:
        if kind == "stability margin":
            return entry["upper"] * growth if witness.case(growth).fails() else None
        if kind == "gain margin":
            gains = [change.real * growth if change.real > 1 else change.real / growth for change in changes]
            case = witness.case(1, {block.name: gain for block, gain in zip(loops, gains, strict=True)})
            return largest(gain.max(1 / gain) for gain in gains) if case.fails() else None
        changes = [change * growth for change in changes]
        if kind == "disk margin":
            values = {block.name: change / system.size for block, change in zip(loops, changes, strict=True)}
            return largest(map(abs, changes)) if witness.case(1, values).fails() else None
        expect(0 < entry["frequency"] < INF, "a lag at the frequency 0 or infinity cannot be replayed")
        case = witness.case()

        def characteristic(s: acb) -> acb:
            """Zero if y = S u can equal the lagged y - u."""
            lags = diagonal([(-change * (s if kind == "delay margin" else acb(0, 1))).exp() for change in changes])
            return ((identity(system.inputs) - lags) * case.at(s) + lags).det()

        return largest(map(abs, changes)) if has_unstable_root(characteristic, entry["frequency"]) else None

    choices = [[]] if kind == "stability margin" else loop_changes(kind, entry, len(loops) or system.inputs)
    return first_failure(failure, choices, entry)


def replay_in_disks(system: Certificate, kind: str, entry: Entry) -> arb:
    """The same for a system with disks, in which the factor f is the value 2 (f - 1) / (f + 1) of a disk."""
    loops, channel = loop_blocks(system, entry), entry["channel"]
    require((channel or 0) < len(loops), "the witness's channel is not in the certificate")
    witness, changed = Witness(system, entry, 1, loops), loops if channel is None else [loops[channel]]

    def failure(changes: list[acb], growth: arb) -> arb | None:
        if kind == "gain margin":
            gains = [change.real * growth if change.real > 1 else change.real / growth for change in changes]
            disks, size = [acb(2 * (gain - 1) / (gain + 1)) for gain in gains], largest(g.max(1 / g) for g in gains)
        else:
            changes = [change * growth for change in changes]
            disks = changes if kind == "disk margin" else [acb(0, -2) * (change / 2).tan() for change in changes]
            size = largest(map(abs, changes))
        values = {block.name: acb(0) for block in loops}
        values |= {block.name: disk / system.size for block, disk in zip(changed, disks, strict=True)}
        return size if witness.case(1, values).fails() else None

    return first_failure(failure, loop_changes(kind, entry, len(changed)), entry)


def first_failure(failure: Callable[[list[acb], arb], arb | None], choices: list[list[acb]], entry: Entry) -> arb:
    """The size of the first change that fails, of those within the format's tolerance of the witness's."""
    for step in (BOUND_TOLERANCE, 0, WITNESS_TOLERANCE, MARGIN_TOLERANCE, -MARGIN_TOLERANCE):
        for changes in choices:
            try:
                if (size := failure(changes, 1 + arb(step))) is not None:
                    return size
            except ZeroDivisionError:
                continue  # A ball that may be singular proves nothing.
    raise Rejected(f"the witness is not proven to lose stability at a margin of {entry['upper']:.10g}")


def largest(values: Iterable[arb]) -> arb:
    return reduce(arb.max, (value.upper() for value in values))


def replay(systems: list[Certificate], kind: str, entry: Entry) -> arb:
    """What the witness is proven to attain: a lower bound on a norm, or an upper bound on a margin."""
    if systems[0].role == "disks":
        return replay_in_disks(systems[0], kind, entry)
    channel = entry["channel"] or 0
    known = channel < len(systems) and (len(systems) == 1 or entry["channel"] is not None)
    require(known, "the witness's channel has no certificate")
    system = systems[channel]
    expect(system.size or kind not in MARGINS[1:], "no system is stored on which to replay the witness of the margin")
    if system.norm == "stability":
        return replay_margin(system, kind, entry)
    case = Witness(system, entry, 1, []).case()
    if kind == "h2":
        attained = arb(INF) if frobenius(case.at(None)) > 0 else h2_norm(case.matrix, case.states).lower()
    else:
        attained = gain_bounds(case.at(on_axis(entry["frequency"])))[0]
    return prove_attained(attained, kind, entry)


def prove_attained(attained: arb, kind: str, entry: Entry) -> arb:
    """Compare a witness's norm with its stated bound, which for a margin is the norm's reciprocal."""
    stated = entry["upper" if kind in MARGINS else "lower"]
    if kind in MARGINS:
        attained = 1 / attained
        reaches = attained <= arb(stated) * (1 + WITNESS_TOLERANCE)
    else:
        reaches = attained >= arb(stated) * (1 - WITNESS_TOLERANCE)
    require(reaches, f"the witness attains {float(attained):.10g}, not {stated:.10g}")
    return attained
