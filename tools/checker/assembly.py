"""Spot checks that the covers and the envelopes were made from the stored plant, times and law.

Making them counts as assembly, so nothing here is a proof. Each is compared with the formulas of docs/theory/hybrid.md,
in floating point, at a few frequencies and seeded cases. That finds a gross mismatch.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from .arithmetic import INF, expect, require
from .bounds import loop_blocks
from .envelopes import PATHS, Envelope, Zone
from .loop import SAME_TIME, Loop
from .reading import Block, Certificate

MISMATCH = 1e-4  # Far above the rounding of a badly scaled system, and far below a wrong term
FLOOR = 1e-9  # A difference of numbers near 1 is not compared below this.
CASES = 2
FITS = 6  # Steps that fit the range of a time; from a few per cent off, three are enough.
Values = dict[str, Any]


def evaluate(system: Certificate, values: Values, step: complex) -> tuple[np.ndarray, complex]:
    """The response, with `step` for 1/s or 1/z, and the logarithm of the determinant of its loops.

    What has no value is nominal.
    """
    entries = []
    for block in system.parameters:
        offset = values.get(block.name, block.nominal) - block.nominal
        entries += [
            math.tan(block.turn * offset) if block.turn else 2 * offset / (block.high - block.low)
        ] * block.copies
    delta = np.diag(np.array(entries + [step] * system.states + [0] * system.complexes, dtype=complex))
    start = system.reals + system.states
    for block in system.dynamics:
        square, end = np.zeros((block.side, block.side), complex), start + block.side * block.copies
        square[: block.shape[0], : block.shape[1]] = values.get(block.name, 0)
        delta[start:end, start:end], start = np.kron(square, np.eye(block.copies)), end
    return closed(system.matrix, delta)


def closed(matrix: np.ndarray, delta: np.ndarray) -> tuple[np.ndarray, complex]:
    size = len(delta)
    inner = np.eye(size) - matrix[:size, :size] @ delta
    sign, logarithm = np.linalg.slogdet(inner)
    response = matrix[size:, size:] + matrix[size:, :size] @ delta @ np.linalg.solve(inner, matrix[:size, size:])
    return response, np.log(complex(sign)) + logarithm


def draw(blocks: Iterable[Block], random: np.random.Generator) -> Values:
    """A case. Uncertain dynamics are real constants."""
    return {
        block.name: random.uniform(-1, 1, block.shape) / block.side
        if block.kind == "dynamics"
        else random.uniform(block.low, block.high)
        for block in blocks
    }


def agree(found: np.ndarray, exact: np.ndarray, floor: float = 0) -> bool:
    return found.shape == exact.shape and np.linalg.norm(found - exact) <= MISMATCH * np.linalg.norm(exact) + floor


def find_holds(loop: Loop, mixed: bool = False) -> list[int] | None:
    """For a cut at a hold, the held value of each of its channels; else None.

    A change that is `mixed`, a full matrix, commutes with what lies before the cut only if all channels share it.
    """
    random, found = np.random.default_rng(0), []
    for _ in range(CASES):
        values, s = draw(loop.blocks.values(), random), 1j * random.uniform(0.1, 2) / max(loop.periods)
        lags = np.repeat(np.exp(1j * random.uniform(-3, 3, len(loop.delays))), loop.delays)
        yv, yw, zv, zw = paths(loop, closed(evaluate(loop.plant, values, 1 / s)[0], np.diag(lags))[0])
        through = abs(zv) * abs(yv).any(axis=0)
        holds = through.argmax(axis=1).tolist()
        alone = agree(through * (np.arange(loop.holds) == np.c_[holds]), through) and agree(zw, np.eye(len(zw)))
        if not (alone and all(agree(yw[:, i] * zv[i, j], yv[:, j]) for i, j in enumerate(holds))):
            return None
        before = zv[range(len(zv)), holds]
        waits = np.repeat(times_of(loop, values)[len(loop.delays) :], loop.writes)[holds]
        if mixed and not all(agree(each, np.full_like(each, each[0])) for each in (before, waits)):
            return None
        found.append(holds)
    return found[0] if found[0] == found[-1] and len(set(found[0])) == len(found[0]) else None


def paths(loop: Loop, plant: np.ndarray) -> list[np.ndarray]:
    """yv, yw, zv and zw."""
    return [part for half in np.vsplit(plant, [loop.samples]) for part in np.hsplit(half, [loop.holds])]


class Spot:
    """A seeded case of the loop, and the values of a stored system's arcs, angles and discs that stand for it."""

    def __init__(self, loop: Loop, system: Certificate, seed: int, ranges: np.ndarray) -> None:
        self.loop, self.blocks = loop, {block.name: block for block in system.blocks}
        random = np.random.default_rng(seed)
        self.values = draw(loop.blocks.values(), random)
        discs = ["(aliases)", "(change)", *(f"({name})" for name in loop.timed)]
        self.dials = draw((block for block in system.dynamics if block.name in discs), random)
        self.times, (self.centres, self.radii) = times_of(loop, self.values), ranges
        self.arcs = 0j  # The logarithm of the arcs' denominators, which are part of a cover's determinant

    def lags(self, frequency: float, top: float) -> np.ndarray:
        """What each delay, and then each computing delay, multiplies by, in a zone that ends at `top`."""
        lags, self.arcs = np.exp(-1j * frequency * self.times), 0j
        for i, name in enumerate(self.loop.timed):
            block = self.blocks.get(f"({name})")
            if block and block.kind == "dynamics":
                lags[i] = self.dials[block.name].item()
            elif block:
                x, kappa = frequency * self.radii[i] / 2, 1 / 3 + 0.03 * (top * self.radii[i] / 2) ** 2
                tangent = math.tan(frequency * (self.times[i] - self.centres[i]) / 2)
                self.dials[block.name] = tangent * (1 - kappa * x**2) / x if x else 0
                self.arcs += block.copies * np.log(1 + 1j * tangent)
        return lags

    def plant(self, s: complex | None, lags: np.ndarray, values: Values | None = None) -> tuple[np.ndarray, complex]:
        """From (v, w) to (y, z), where None stands for infinity."""
        response, first = evaluate(self.loop.plant, values or self.values, 0 if s is None else 1 / s)
        response, second = closed(response, np.diag(np.repeat(lags[: len(self.loop.delays)], self.loop.delays)))
        return response, first + second

    def alias(self, k: int, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """The plant at a kept alias, with its discs at zero, and the turn of each held value."""
        loop, shift = self.loop, 2 * math.pi * k / self.loop.period
        lags = np.exp(-1j * (frequency + shift) * self.times)
        for i, name in enumerate(loop.timed):
            block = self.blocks.get(f"({name} {abs(k)})")
            if block and block.kind == "dynamics":
                lags[i] = 0
            elif block:
                self.dials[block.name] = abs(shift) * (self.centres[i] - self.times[i])
        values = {name: value * (loop.blocks[name].kind != "dynamics") for name, value in self.values.items()}
        turns = np.repeat(np.exp(-1j * shift * self.times[len(loop.delays) :]), loop.writes)
        return self.plant(1j * (frequency + shift), lags, values)[0], turns

    def cover(self, zone: Zone, frequency: float, holds: list[int] | None) -> tuple[np.ndarray, np.ndarray, complex]:
        """From (w, n): the term k = 0 of z, or a margin's sensitivity; the aliases of z; and the determinant."""
        loop, s = self.loop, 1j * frequency
        lags = self.lags(frequency, zone.band[1])
        plant, determinant = self.plant(s, lags)
        if not loop.law:
            return plant, np.zeros((0, loop.inputs)), determinant + self.arcs
        (yv, yw, zv, zw), back = paths(loop, plant), np.exp(-s * loop.period)
        d = paths(loop, self.plant(None, 0 * lags)[0])[0]
        q, late = (1 - back) / loop.period, np.repeat(lags[len(loop.delays) :], loop.writes)
        waits = np.repeat(self.times[len(loop.delays) :], loop.writes)
        samples = (yv - d) * late * q / s + d * back ** periods_late(loop, waits)
        aliases = [np.diag(zone.spill * q)]
        for k in (sign * k for k in zone.aliases for sign in (1, -1)):
            own, turns = self.alias(k, frequency)
            if holds is not None:  # With its further angle at 0, an alias has half of the extra delay.
                turns[[holds[i] for i in zone.opened]] *= np.exp(-1j * math.pi * k * zone.extra_delay / loop.period)
            held = late * turns * q / (s + 2j * math.pi * k / loop.period)
            samples = samples + (paths(loop, own)[0] - d) * held
            aliases.append(paths(loop, own)[2] * held)
        if "(aliases)" in self.dials:
            disc = self.dials["(aliases)"]
            left, right = (np.diag(units) for units in (zone.left, zone.right))
            if disc.shape != samples.shape:
                left, right = left[:, zone.left > 0], right[zone.right > 0]
            samples = samples + left @ disc @ right * late * q
        law = evaluate(loop.law, self.values, back)[0]
        difference = np.eye(loop.holds) - law @ samples
        determinant = np.log(np.linalg.det(difference))
        if holds is not None:
            return np.linalg.inv(difference)[np.ix_(holds, holds)], np.zeros((0, loop.inputs)), determinant
        results = np.linalg.solve(difference, law @ np.hstack([yw, np.diag(zone.noise)[:, zone.noise > 0]]))
        main = zv * late * q / s @ results
        main[:, : loop.inputs] += zw
        return main, zone.boost * np.vstack(aliases) @ results, determinant

    def stored(self, system: Certificate, frequency: float, **more: Any) -> tuple[np.ndarray, complex]:
        return evaluate(system, self.values | self.dials | more, 1 / (1j * frequency))


def periods_late(loop: Loop, waits: np.ndarray) -> np.ndarray:
    return np.ceil((waits - SAME_TIME * np.maximum(waits, loop.period)) / loop.period)


def times_of(loop: Loop, values: Values) -> np.ndarray:
    """Each delay, and then each computing delay."""
    column = evaluate(loop.times, values, 0)[0].real[:, 0]
    return np.concatenate([column[: len(loop.delays)], column[len(loop.delays) :: 2]])


def time_ranges(loop: Loop) -> np.ndarray:
    """The middles and the half widths of those times, from the corners of the ranges."""
    blocks = loop.times.parameters
    expect(len(blocks) <= 12, "the times depend on too many parameters to try their corners")
    corners = product(*([(block.name, block.low), (block.name, block.high)] for block in blocks))
    times = np.array([times_of(loop, dict(corner)) for corner in corners])
    return np.array([times.max(axis=0) + times.min(axis=0), np.ptp(times, axis=0)]) / 2


def spots(band: tuple[float, float]) -> list[float]:
    """Frequencies in a band, near both its ends. The shares are no simple fractions, which could hit a pole."""
    low, high = band
    high = high if high < INF else 30 * (low or 1)
    return [low + share * (high - low) for share in (0.0317, 0.373, 0.983)]


def mismatch(found: Any, exact: Any, floor: float = 0) -> np.ndarray:
    """The differences, in units of what is tolerated."""
    require(np.shape(found) == np.shape(exact), "a stored system does not have the signals of the stored loop")
    return np.ravel(found - exact) / (MISMATCH * np.linalg.norm(exact) + floor + np.finfo(float).tiny)


def cover_errors(loop: Loop, zone: Zone, kind: str, holds: list[int] | None, ranges: np.ndarray) -> np.ndarray:
    """The `mismatch` of a cover at each spot, if its arcs stand for times with those middles and half widths."""
    system, errors, determinants = zone.system, [], []
    for seed, frequency in product(range(CASES), spots(zone.band)):
        spot = Spot(loop, system, seed, ranges)
        main, aliases, exact = spot.cover(zone, frequency, holds)
        found, determinant = spot.stored(system, frequency)
        if system.role in ("margin", "disks"):
            sensitivity, one = main[np.ix_(zone.opened, zone.opened)], np.eye(len(zone.opened))
            if system.has_arcs or system.norm == "hinf":
                errors.append(mismatch(found + one / 2 * (kind == "disk margin"), sensitivity, FLOOR))
                continue
            # The changes are closed inside this cover, so they show only in its determinant.
            changes = draw(loop_blocks(system, {"worst": loop.blocks}), np.random.default_rng(seed))
            sizes = np.array([np.ravel(change)[0] for change in changes.values()])
            gains, disks = (one - sensitivity) * (1 - sizes), (sensitivity - one / 2) * sizes * system.size
            effect = np.linalg.det(one - (gains if (kind, system.role) == ("gain margin", "margin") else disks)) - 1
            errors.append(mismatch(np.expm1(spot.stored(system, frequency, **changes)[1] - determinant), effect, FLOOR))
        elif system.norm != "stability":
            inputs = {"gain": slice(loop.inputs), "folded gain": slice(loop.inputs, None)}.get(system.role, slice(None))
            errors.append(mismatch(found[: loop.outputs], main[:, inputs]))
            # The aliases may be mixed, and for an H2 norm enlarged. Only their power must not be less.
            power, least = (np.linalg.norm(each, axis=0) for each in (found[loop.outputs :], aliases[:, inputs]))
            errors.append(mismatch(np.minimum(power, least), least))
        elif loop.law:  # A cover with no signals shows its loop in what its disc does to its determinant.
            spot.dials.pop("(aliases)", None)
            effect = np.expm1(exact - spot.cover(zone, frequency, None)[2])
            errors.append(mismatch(np.expm1(determinant - spot.stored(system, frequency)[1]), effect, FLOOR))
        else:
            determinants.append(determinant - exact)
    # With no sampler, the two determinants differ by a factor for each frequency, and by one for each case.
    ratios = np.reshape(determinants, (CASES, -1))
    errors.append(np.expm1(ratios - ratios[:1] - ratios[:, :1] + ratios[:1, :1]).ravel() / MISMATCH)
    return np.concatenate(errors).astype(complex).view(float)


def compare_cover(loop: Loop, zone: Zone, kind: str, holds: list[int] | None) -> bool:
    """A time that is not linear in the parameters may be covered on a wider range than that of its corners.

    That range is not stored, so it is fitted, by the Gauss-Newton method. It must not be the narrower.
    """
    ranges = least = time_ranges(loop)
    varied = np.argwhere(np.broadcast_to(least[1] > 0, least.shape))
    for _ in range(FITS):
        errors = cover_errors(loop, zone, kind, holds, ranges)
        if abs(errors).max(initial=0) <= 1:
            wide = (abs(ranges[0] - least[0]) + least[1] <= ranges[1] * (1 + 100 * MISMATCH)).all()
            return bool(wide) and angles_reach(loop, zone, ranges[1])
        if not (len(varied) and np.isfinite(errors).all()):
            break
        steps = np.zeros((len(varied), *least.shape))
        steps[np.arange(len(varied)), *varied.T] = MISMATCH * least[1, varied[:, 1]]
        slopes = [cover_errors(loop, zone, kind, holds, ranges + step) - errors for step in steps]
        ranges = ranges - np.tensordot(np.linalg.lstsq(np.transpose(slopes), errors, rcond=1e-6)[0], steps, 1)
    return False


def angles_reach(loop: Loop, zone: Zone, radii: np.ndarray) -> bool:
    """Whether each angle of a kept alias ranges as far as the time that it stands for turns that alias."""
    for block in zone.system.parameters:
        if block.is_made_up and block.kind == "angle":
            name, _, k = block.name[1:-1].rpartition(" ")
            radius = radii[loop.timed.index(name)] if name in loop.timed else zone.extra_delay / 2
            if min(-block.low, block.high) < min(2 * math.pi * int(k) / loop.period * radius, math.pi) * (
                1 - 100 * MISMATCH
            ):
                return False
    return True


def compare_path(loop: Loop, system: Certificate, envelope: Envelope | None, change: float | None) -> bool:
    """Compare a step of an envelope with its path, or with no envelope the system `direct h2`."""
    for seed, frequency in product(range(CASES), spots(system.axis)):
        spot, s = Spot(loop, system, seed, time_ranges(loop)), 1j * frequency
        lags = spot.lags(frequency, system.axis[1])
        plant, static = spot.plant(s, lags)[0], spot.plant(None, 0 * lags)[0]
        if change is not None:  # z = change Δ (z - w)
            block = change * spot.dials.get("(change)", np.eye(loop.inputs) / 2 / change)
            feedback = np.linalg.solve(block, block - np.eye(loop.inputs))
            plant, static = (closed(np.roll(each, loop.inputs, (0, 1)), feedback)[0] for each in (plant, static))
        yv, yw, zv, zw = paths(loop, plant)
        found = spot.stored(system, frequency)[0]
        if envelope:
            exact = {"loop": yv - paths(loop, static)[0], "fold": yw, "spill": zv, "direct": zw}[envelope.path]
            down, across = envelope.rows > 0, envelope.columns > 0
            rows = envelope.rows / (s + envelope.corners) if len(envelope.corners) else envelope.rows
            exact = exact[down][:, across] / rows[down, None] / envelope.columns[across]
        else:
            exact = zw
        if exact.size and not agree(found, exact, FLOOR):
            return False
    return True


def compare_all(
    loop: Loop,
    zones: Sequence[Zone],
    envelopes: dict[str, Envelope],
    systems: Sequence[Certificate],
    kind: str,
    holds: list[int] | None,
    change: float | None,
) -> None:
    """`holds` is for a cut at a hold, and `change` for one between continuous signals."""
    if zones and loop.law and loop.passes_no_state().any():
        centres, radii = (np.repeat(each[len(loop.delays) :], loop.writes) for each in time_ranges(loop))
        same = periods_late(loop, centres - radii) == periods_late(loop, centres + radii)
        require(same[loop.passes_no_state()].all(), "the part D does not reach the samples equally late in every case")
    for zone in zones:
        require(compare_cover(loop, zone, kind, holds), f"the cover of {zone.name} does not match the stored loop")
    for system in systems:
        if system.role in (*PATHS, "direct h2"):
            fits = compare_path(loop, system, envelopes.get(system.role), change)
            require(fits, f"the system '{system.arrays.prefix}' does not match the stored loop's path '{system.role}'")
