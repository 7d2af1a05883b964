"""Seeded problems that are built to mislead a proof. Each is a function from a parameter's value to [[A, B], [C, D]].

That function takes a `Parameter` or an exact fraction alike. Its numbers have few binary digits, so that sums such as a
soft spring plus a stiff link are exact in doubles, and sdtlib and the exact answer start from the same system.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction


@dataclass(frozen=True)
class Problem:
    """`ratio` is the spread that makes it hard. `suspects` are values of the parameter that a search may miss."""

    rows: Callable
    ratio: float
    nominal: float = 0.0
    ends: tuple[float, float] | None = None
    suspects: tuple[float, ...] = ()


def short(value):
    """Round to six binary digits."""
    mantissa, exponent = math.frexp(value)
    return Fraction(round(mantissa * 64), 64) * Fraction(2) ** exponent


def spread(random, lowest, highest):
    return short(10 ** random.uniform(lowest, highest))


def _chain(random, springs, dampers, drag):
    """Masses in a row, the first on the ground spring p. A force acts on one, and the position of one is read."""
    count = len(springs) + 1
    masses = [Fraction(2) ** int(power) for power in random.integers(-1, 3, count)]
    pushed, read = random.integers(count, size=2)

    def rows(p):
        stiffness, damping = ([[0] * count for _ in range(count)] for _ in range(2))
        for matrix, links, ground in ((stiffness, springs, p), (damping, dampers, drag)):
            for i, link in enumerate(links):
                for row, column, sign in ((i, i, 1), (i + 1, i + 1, 1), (i, i + 1, -1), (i + 1, i, -1)):
                    matrix[row][column] += sign * link
            matrix[0][0] = ground + matrix[0][0]
        moving = [[0] * count + [int(i == j) for j in range(count)] + [0] for i in range(count)]
        forces = [
            [-entry / masses[i] for entry in stiffness[i] + damping[i]] + [int(i == pushed) / masses[i]]
            for i in range(count)
        ]
        return [*moving, *forces, [int(j == read) for j in range(2 * count + 1)]]

    return rows


def stiff_chain(random):
    """A soft mount beside a link up to 1e12 times stiffer, with damping ratios down to 1e-6."""
    link, zeta = spread(random, 0, 12), spread(random, -6, -1)
    springs = [link] + [spread(random, 0, 1) for _ in range(random.integers(2))]
    dampers = [short(math.sqrt(spring) * 10 ** random.uniform(-3, -1)) for spring in springs]
    ends = (0.875, 1.125) if random.random() < 0.5 else None
    return Problem(_chain(random, springs, dampers, 2 * zeta), max(link, 1 / zeta), 1.0, ends)


def free_chain(random):
    """A chain with no spring to the ground, or with a very weak one of either sign."""
    springs = [spread(random, 0, 9) for _ in range(random.integers(1, 3))]
    ground = int(random.integers(-1, 2)) * Fraction(2) ** math.floor(math.log2(max(springs)) - random.uniform(5, 39))
    rows = _chain(random, springs, [spring / 1024 for spring in springs], spread(random, -2, 0))
    ends = (
        (float(ground - abs(ground) / 2), float(ground + abs(ground) / 2)) if ground and random.random() < 0.4 else None
    )
    return Problem(rows, max(springs) / (abs(ground) or min(springs)), float(ground), ends)


def light_mode(random):
    """A lightly damped mode of uncertain frequency, behind a lag."""
    zeta, lag = spread(random, -6, -2), spread(random, -1, 2)
    width = float(short(min(zeta * 10 ** random.uniform(0, 2.5), 0.25)))

    def rows(w):
        return [[0, w, 0, 0], [-w, -2 * zeta * w, w, 0], [0, 0, -lag, lag], [1, 0, 0, 0]]

    return Problem(rows, 1 / zeta, 1.0, (1 - width, 1 + width))


def near_cancellation(random):
    """A mode, stable or not, that a pair of zeros nearly cancels, as a notch does."""
    zeta, gap = spread(random, -6, -1) * (1 if random.random() < 0.8 else -1), spread(random, -11, -2)
    is_uncertain = random.random() < 0.5

    def rows(p):
        return [[0, 1, 0, 0], [-1, -2 * zeta, 0, 1], [gap * p, gap, -2, 2], [0, 0, 1, 0]]

    return Problem(rows, max(1 / abs(zeta), 1 / gap), 1.0, (-2.0, 3.0) if is_uncertain else None)


def narrow_pocket(random):
    """A pole, or a mode's damping, that comes near the axis or crosses it for a narrow range of the parameter."""
    place, width = Fraction(int(random.integers(-60, 60)) * 2 + 1, 128), spread(random, -5, -1)
    depth, is_mode = width**2 * (1 if random.random() < 0.5 else -1), random.random() < 0.5

    def rows(p):
        decay = (p - place) ** 2 + depth
        return [[0, 1, 0], [-1, -decay, 1], [1, 0, 0]] if is_mode else [[-decay, 1], [1, 0]]

    return Problem(rows, 1 / width**2, 0.0, (-1.0, 1.0), (float(place),))


def weak_parameter(random):
    """A parameter whose small effect on a soft spring shares its entries with a large one on a stiff link."""
    link, drag, damper = spread(random, 0, 11), spread(random, -1, 0.5), spread(random, 0, 3)

    def rows(p):
        first = [-p - link * p, link * p, -damper - drag, damper, 1]
        return [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], first, [link * p, -link * p, damper, -damper, 0], [1, 0, 0, 0, 0]]

    return Problem(rows, link, 1.0, (0.75, 1.25))


KINDS = (stiff_chain, free_chain, light_mode, near_cancellation, narrow_pocket, weak_parameter)


def in_other_units(problem, random):
    """Return the problem with time, each state, the input and the output in units up to 1e9 times larger or smaller."""
    size = len(problem.rows(Fraction(problem.nominal)))
    time, output, *units = (Fraction(2) ** int(power) for power in random.integers(-30, 31, size + 2))

    def rows(p):
        factors = [time / unit for unit in units[:-1]] + [output]
        return [
            [entry * (factor * unit) for entry, unit in zip(row, units, strict=True)]
            for row, factor in zip(problem.rows(p), factors, strict=True)
        ]

    return replace(problem, rows=rows)
