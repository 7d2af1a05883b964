"""A hybrid loop, from its stored plant, times and law, and one case of it in ball arithmetic: docs/theory/hybrid.md."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb_mat, arb

from .arithmetic import INF, Entry, expect, free, identity, quarters, require, rows, solve, split, stack
from .reading import Certificate, reached
from .witnesses import Case, Witness

LONGEST_LAG = 40  # A cover has a disc for a delay that lags by more than this, in rad.
SAME_TIME = 1e-13  # A time this close to a whole number of periods counts as that number.
MOST_SAMPLES = 1000  # In a common period or in a delay. Beyond that, refuse rather than hang.


def counts(system: Certificate, name: str) -> list[int]:
    """A `cover.` array of whole numbers."""
    values = system.arrays.read(f"cover.{name}", None)
    expect(((values == values.round()) & (values >= 0)).all(), f"'cover.{name}' does not hold counts")
    return [int(value) for value in values]


class Loop:
    """The plant maps (what the delays write, v, w) to (what they read, y, z), and the law maps y to u."""

    def __init__(self, systems: Sequence[Certificate], timed: list[str]) -> None:
        roles = ["plant", "times", "law"]
        self.systems = [system for role in roles for system in systems if system.role == role]
        found = [system.role for system in self.systems]
        expect(found in (roles, roles[:2]), "it does not have one plant, one list of times and at most one law")
        self.plant, self.times, self.law = [*self.systems, None][:3]
        layouts = [[counts(system, name) for name in ("delays", "reads", "writes")] for system in self.systems]
        self.delays, self.reads, self.writes = layouts[0]
        self.timed, self.delayed, self.samples, self.holds = timed, sum(self.delays), sum(self.reads), sum(self.writes)
        self.inputs = self.plant.inputs - self.delayed - self.holds
        self.outputs = self.plant.outputs - self.delayed - self.samples
        fits = all(layout == layouts[0] for layout in layouts) and len(self.reads) == len(self.writes)
        fits &= min(self.inputs, self.outputs) >= 0 and len(timed) == len(self.delays) + len(self.reads)
        fits &= (
            self.times.matrix.shape[0] - self.times.reals
            == len(self.delays) + 2 * len(self.reads)
            == self.times.outputs
        )
        law = (self.law.inputs, self.law.outputs) if self.law else (0, 0)
        expect(fits and law == (self.samples, self.holds), "the plant, the times and the law do not fit together")
        self.blocks = {block.name: block for system in self.systems for block in system.blocks}
        expect(not any(block.is_made_up for block in self.blocks.values()), "the loop itself has a name in brackets")
        periods = self.times.matrix[self.times.reals + len(self.delays) + 1 :: 2]
        expect(not periods[:, : self.times.reals].any() and (periods[:, -1] > 0).all(), "a period is not a fixed time")
        self.periods = periods[:, -1].tolist()

    @property
    def period(self) -> float:
        """The period of all samplers."""
        same = max(self.periods) - min(self.periods) <= SAME_TIME * max(self.periods)
        require(same, "zones need all samplers to have one period")
        return self.periods[0]

    @property
    def nyquist(self) -> arb:
        return arb.pi() / self.period

    def has_path(self, path: str, cut: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and the inputs of a path that are joined by non-zero entries: for the `loop`, through a state.

        With `cut`, each z also drives each w, as a full block between them does.
        """
        plant, links = self.plant, self.plant.links()
        size = len(links) - plant.outputs + self.delayed
        y, z = slice(size, size + self.samples), slice(size + self.samples, None)
        v, w = slice(size, size + self.holds), slice(size + self.holds, None)
        if cut:
            links |= np.outer(links[:, w].any(axis=1), links[z].any(axis=0))
        down, across = {"loop": (y, v), "spill": (z, v), "fold": (y, w), "direct": (z, w)}[path]
        inner, joined = links[:size, :size], links[down, across] & (path != "loop")
        states = (np.arange(size) >= plant.reals) & (np.arange(size) < plant.reals + plant.states)
        for column, start in enumerate(links[:size, across].T):
            driven = reached(inner, start)
            driven = reached(inner, driven & states) if path == "loop" else driven
            joined[:, column] |= links[down, :size][:, driven].any(axis=1)
        return joined.any(axis=1), joined.any(axis=0)

    def passes_no_state(self) -> np.ndarray:
        """The held values from which a path leads to a sampler through no state."""
        plant, links = self.plant, self.plant.links()
        size = len(links) - plant.outputs + self.delayed
        links[plant.reals : plant.reals + plant.states] = False
        samples = links[size : size + self.samples].any(axis=0)
        seen = reached(links[:size, :size].T, samples[:size])
        return (samples | links[:size][seen].any(axis=0))[size : size + self.holds]

    def law_owners(self) -> np.ndarray:
        """For each state of the law, the sampler whose period it runs at."""
        law, links = self.law, self.law.links()
        size = law.reals + law.states
        reads, writes = (np.repeat(np.arange(len(sizes)), sizes) for sizes in (self.reads, self.writes))
        joined, owners = links[:size, :size] | links[:size, :size].T, np.full(size, -1)
        for i in range(len(self.reads)):
            start = links[:size, size:][:, reads == i].any(axis=1) | links[size:, :size][writes == i].any(axis=0)
            own = reached(joined, start)
            apart = (owners[own] < 0).all() and not links[size:, size:][writes == i][:, reads != i].any()
            expect(apart, "the laws do not stand side by side")
            owners[own] = i
        return owners[law.reals :].clip(0)  # A state that no sampler touches is as stable at one rate as at another.

    def case(self, entry: Entry | None = None, size: float = 1, widened: float = 1) -> Callable[[Any], "LoopCase"]:
        """Gives the case at a multiple of a witness's distance from the nominal case, which is that of no entry."""
        nominal = {"worst": {name: block.nominal for name, block in self.blocks.items()}}
        witnesses = [Witness(system, entry or nominal, size, [], widened) for system in self.systems]

        moving = self.law and any(states for _, states in witnesses[-1].dynamics.values())
        expect(not moving, "the witness has dynamics in the law, and the rule that makes them discrete is not stored")

        def at(growth: Any) -> LoopCase:
            plant, times, *law = (witness.case(growth) for witness in witnesses)
            values = [float(time.real) for time in times.matrix.entries()]
            require(all(0 <= time < INF for time in values), "a delay is negative")
            count = len(self.delays)
            delays, waits = np.repeat(values[:count], self.delays), np.repeat(values[count::2], self.writes)
            return LoopCase(plant, law[0] if law else None, delays.tolist(), waits.tolist())

        return at


@dataclass
class LoopCase:
    """One plant and law, with the time of each delayed channel and the computing delay of each held one, as doubles."""

    plant: Case
    law: Case | None
    delays: list[float]
    waits: list[float]

    def approximated(self, frequency: float) -> Case:
        """The plant from (v, w) to (y, z), with approximants for its delays that hold up to that frequency."""
        return close(self.plant, 0, 0, approximants(self.delays, frequency)) if self.delays else self.plant


def approximant(delay: float, frequency: float) -> tuple[acb_mat, int]:
    """[[A, B], [C, D]] and the order n of Padé's approximant of the degrees (n - 1, n), by the theory's rule."""
    if delay == 0:
        return identity(1), 0
    lag, n, factorial = (arb(delay) * frequency).max(arb(1)).min(arb(LONGEST_LAG)), 1, math.factorial
    while not lag ** (2 * n) * factorial(n - 1) * factorial(n) / factorial(2 * n - 1) / factorial(2 * n) < 2.0**-52:
        n += 1
    below, above = ([arb(math.comb(m, j) * factorial(2 * n - 1 - j)) for j in range(n + 1)] for m in (n, n - 1))
    # A companion form, whose state j is below[j] (s delay)^j over the denominator, so that no entry is huge.
    matrix = acb_mat(n + 1, n + 1)
    for j in range(n):
        rate = below[j] / below[j + 1] / delay
        matrix[n, j] = (-1) ** j * above[j] / below[j]
        if j < n - 1:
            matrix[j, j + 1] = rate
    for j in range(n + 1):
        matrix[n - 1, j] = rate if j == n else -rate
    return matrix, n


def approximants(delays: Sequence[float], frequency: float) -> Case:
    """One for each channel, side by side."""
    parts = [approximant(delay, frequency) for delay in delays]
    *states, u = free(*(n for _, n in parts), len(parts))
    halves = [
        split(part * stack(x, rows(u, [i])), n) for i, ((part, n), x) in enumerate(zip(parts, states, strict=True))
    ]
    return Case(stack(*(half[i] for i in range(2) for half in halves)), sum(n for _, n in parts), None)


def close(case: Case, output: int, entrance: int, other: Case, is_cut: bool = False) -> Case:
    """Close the inputs w from `entrance` on, and as many outputs z from `output` on, by w = other(z).

    In a cut, z is the signal after the change and z - w the one before it, so there z = other(z - w).
    """
    count = other.matrix.ncols() - other.states
    w, x, inner, first, last = free(
        count, case.states, other.states, entrance, case.matrix.ncols() - case.states - entrance - count
    )
    motion, before, z, after = split(case.matrix * stack(x, first, w, last), case.states, output, count)
    rate, changed = split(other.matrix * stack(inner, z - w if is_cut else z), other.states)
    a, b, c, d = quarters(stack((z if is_cut else w) - changed, motion, rate, before, after), count)
    is_real = case.determinant is not None and all(entry.imag == 0 for entry in a.entries())
    return Case(d - c * solve(a, b), case.states + other.states, case.determinant * a.det().real if is_real else None)
