"""Matrices of balls, and the tests on which all proofs rest."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_mat

# The only tolerances: those that the format allows between a stated number and a proven one.
BOUND_TOLERANCE = 1e-9
WITNESS_TOLERANCE = 1e-6
MARGIN_TOLERANCE = 1e-4
BOX_TOLERANCE = 8 * 2.0**-52

# Too few bits can only make a proof fail. A single case gets more, because each squaring in `squares` loses some.
BITS = 128
CASE_BITS = 1024
REFINEMENTS = 4  # Each change of basis gains the digits of a double, so more would not fit in BITS.


UNDERFLOW = 2.0**-1000  # Above all that a sum of products of doubles can lose by underflow

INF = math.inf
Entry = dict[str, Any]


class Rejected(Exception):
    """A claim is not proven by what is stored for it."""


class Unconfirmed(Exception):
    """The input is not understood, or does not hold what a confirmation needs."""


def require(proven: object, failure: str) -> None:
    """A comparison of balls is true only if it holds for all their points, so doubt and NaN fail here."""
    if not proven:
        raise Rejected(failure)


def expect(understood: object, failure: str) -> None:
    if not understood:
        raise Unconfirmed(failure)


# Matrices of balls. A signal is a matrix too: its rows give its channels in terms of some free variables.


def balls(array: np.ndarray) -> acb_mat:
    return acb_mat(*array.shape, array.astype(complex).ravel().tolist())


def centres(matrix: acb_mat) -> np.ndarray:
    return np.array(matrix.entries(), dtype=complex).reshape(matrix.nrows(), matrix.ncols())


def identity(size: int) -> acb_mat:
    return balls(np.eye(size))


def diagonal(values: Sequence[Any]) -> acb_mat:
    matrix = acb_mat(len(values), len(values))
    for i, value in enumerate(values):
        matrix[i, i] = value
    return matrix


def adjoint(matrix: acb_mat) -> acb_mat:
    return matrix.conjugate().transpose()


def rows(matrix: acb_mat, which: Iterable[int]) -> acb_mat:
    table = matrix.tolist()
    chosen = [table[i] for i in which]
    return acb_mat(len(chosen), matrix.ncols(), [entry for row in chosen for entry in row])


def stack(*parts: acb_mat) -> acb_mat:
    entries = [entry for part in parts for entry in part.entries()]
    return acb_mat(sum(part.nrows() for part in parts), parts[0].ncols(), entries)


def beside(*parts: acb_mat) -> acb_mat:
    return stack(*(part.transpose() for part in parts)).transpose()


def split(matrix: acb_mat, *counts: int) -> list[acb_mat]:
    """Groups of that many rows each, and then the remaining rows."""
    return [rows(matrix, range(a, b)) for a, b in pairwise([0, *np.cumsum(counts, dtype=int), matrix.nrows()])]


def free(*counts: int) -> list[acb_mat]:
    """Independent signals with those numbers of channels."""
    return split(identity(sum(counts)), *counts[:-1])


def quarters(matrix: acb_mat, size: int) -> list[acb_mat]:
    """a, b, c and d of [[a, b], [c, d]], where a is square."""
    return [part.transpose() for half in split(matrix, size) for part in split(half.transpose(), size)]


def solve(a: acb_mat, b: acb_mat) -> acb_mat:
    """Raises ZeroDivisionError unless a is proven invertible."""
    return a.solve(b, algorithm="precond") if a.nrows() else b


def frobenius(matrix: acb_mat) -> arb:
    return sum((abs(entry) * abs(entry) for entry in matrix.entries()), arb(0)).nonnegative_part().sqrt()


# The four tests on which all proofs rest: positive definiteness, a band, one system, and a cover.


def dominant(*matrices: acb_mat) -> bool:
    """Whether one v > 0 gives Re(m_ii) v_i > sum of |m_ij| v_j over j != i, for each row of each matrix.

    The same then holds for each blend of them, so by Gershgorin's theorem its eigenvalues have positive real parts.
    """
    size, comparisons = matrices[0].nrows(), []
    for matrix in matrices:
        comparison = -arb_mat(size, size, [abs(entry) for entry in matrix.entries()])
        for i in range(size):
            comparison[i, i] = matrix[i, i].real
        comparisons.append(comparison)

    def holds(v: list[float]) -> bool:
        sums = [total for comparison in comparisons for total in (comparison * arb_mat(size, 1, v)).entries()]
        return all(weight > 0 for weight in v) and all(total > 0 for total in sums)

    if holds([1.0] * size):
        return True
    guesses = [np.array(comparison.entries(), dtype=float).reshape(size, size) for comparison in comparisons]
    if not all(np.isfinite(guess).all() and (guess.diagonal() > 0).all() for guess in guesses):
        return False
    worst = np.min([guess / guess.diagonal()[:, None] for guess in guesses], axis=0)
    return bool(np.linalg.slogdet(worst)[0] > 0) and holds(np.linalg.solve(worst, np.ones(size)).tolist())


def equilibrium(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Suggest factors for the rows and the columns that bring their largest entries near 1 (Ruiz 2001)."""
    left, right = np.ones((len(sizes), 1)), np.ones(len(sizes))
    for _ in range(10):  # Each pass halves the exponents, and those of a double have ten bits.
        scaled = left * sizes * right
        left, right = left / np.sqrt(scaled.max(axis=1, keepdims=True)), right / np.sqrt(scaled.max(axis=0))
    return left, right


def positive(form: acb_mat) -> bool:
    """Whether a Hermitian matrix is positive definite: a congruence keeps its signs, and makes it nearly I."""
    if form.nrows() <= 1:
        return all(entry.real > 0 for entry in form.entries())
    for _ in range(REFINEMENTS):
        guess = centres(form)
        if not (np.isfinite(guess).all() and (guess.diagonal().real > 0).all()):
            return False
        unit = guess.diagonal().real[:, None] ** -0.5
        values, vectors = np.linalg.eigh(unit * guess * unit.T)
        basis = balls(unit * vectors / np.sqrt(abs(values) + np.finfo(float).eps))
        form = adjoint(basis) * form * basis
        if dominant(form):
            return True
    return False


def diagonalisers(a: np.ndarray, b: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Suggest a left and a right factor that make both matrices nearly diagonal, from the pencil's eigenvectors.

    Each diagonal entry of a blend then moves along a segment, which is turned into the right half plane, as it can be
    if it misses 0.
    """
    left, right = equilibrium(abs(a) + abs(b))
    a, b = left * a * right, left * b * right
    # A defective eigenvalue lacks eigenvectors. Noise just above the rounding splits it, and supplies them.
    noise = 1e-14 * random.standard_normal(a.shape)
    vectors = np.linalg.eig(np.linalg.solve(a + b, a - b + noise))[1]
    inverse = np.linalg.inv((a + b) @ vectors)
    start, end = ((inverse @ matrix @ vectors).diagonal() for matrix in (a, b))
    turned = np.exp(-1j * (np.angle(start) + np.angle(end / start) / 2))[:, None] * inverse
    return turned * left.T, right[:, None] * vectors


def never_singular(first: acb_mat, second: acb_mat) -> bool:
    """Whether every blend (1 - t) first + t second, for t from 0 to 1, is invertible. `dominant` decides."""
    random = np.random.default_rng(0)
    for _ in range(REFINEMENTS):
        try:
            before, after = map(balls, diagonalisers(centres(first), centres(second), random))
        except np.linalg.LinAlgError:
            break
        first, second = before * (first * after), before * (second * after)
        if dominant(first, second):
            return True
    return False


# The same test with balls whose centres and radii are doubles (Rump 1999). It is far quicker, and is tried first.


def in_doubles(matrix: acb_mat) -> np.ndarray:
    """The centres and the radii of discs that hold the entries, one above the other."""
    middle = centres(matrix)
    radii = np.array([float(entry.rad()) for entry in matrix.entries()]).reshape(middle.shape)
    return np.array([middle, 2 * radii + 2.0**-51 * abs(middle) + UNDERFLOW])


def rounding(terms: int) -> float:
    """Over twice the error of a complex sum of that many products, in any order, as a share of their sizes' sum."""
    return (terms + 4) * 2.0**-51  # Higham (2002), section 3.6, gives about sqrt(2) (terms + 2) 2^-53.


def left_product(exact: np.ndarray, middle: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    share = rounding(len(middle))
    return exact @ middle, abs(exact) @ (radii + share * abs(middle) + UNDERFLOW) * (1 + share) + UNDERFLOW


def never_singular_in_doubles(first: np.ndarray, second: np.ndarray) -> bool:
    """As `never_singular`, for matrices from `in_doubles`."""
    try:
        before, after = diagonalisers(first[0], second[0], np.random.default_rng(0))
        parts = []
        for middle, radii in (first, second):
            middle, radii = left_product(after.T, middle.T, radii.real.T)
            middle, radii = left_product(before, middle.T, radii.T)
            parts.append((middle.diagonal().real - radii.diagonal(), (abs(middle) + radii) * (1 - np.eye(len(middle)))))
        worst = np.max([others / own[:, None] for own, others in parts], axis=0)
        v = np.linalg.solve(np.eye(len(worst)) - worst, np.ones(len(worst)))
    except np.linalg.LinAlgError:
        return False
    margins = [own * v - (others @ v * (1 + rounding(len(v))) + UNDERFLOW) for own, others in parts]
    return bool((v > 0).all() and np.isfinite(margins).all() and (np.array(margins) > 0).all())


def band_ends(low: float, high: float) -> list[tuple[arb, arb]]:
    """(n, d) at both ends of a band. The frequency n / d of a blend of these belongs to the same blend of forms."""
    require(0 <= low < high and (low, high) != (0, INF), f"nodes at {low:g} and {high:g} rad/s do not make a band")
    if low == 0:
        return [(arb(0), arb(1)), (arb(high), arb(1))]
    if high == INF:
        return [(arb(low), arb(1)), (arb(low), arb(0))]
    return [(arb(end).sqrt(), arb(end).rsqrt()) for end in (low, high)]


def response(motion: acb_mat, s: acb | None) -> acb_mat:
    """The states and the inputs for unit inputs at s, where `motion` is [A, B] and None stands for infinity."""
    states, inputs = motion.nrows(), motion.ncols() - motion.nrows()
    a, b, _, _ = quarters(motion, states)
    return stack(acb_mat(states, inputs) if s is None else solve(identity(states) * s - a, b), identity(inputs))


def on_axis(frequency: float) -> acb | None:
    return None if frequency == INF else acb(0, frequency)


def prove_chain(
    motion: acb_mat, frequencies: Sequence[float], forms: Iterator[acb_mat], rate: acb_mat | None = None
) -> None:
    """Prove that the blended form in v = (states, inputs) is positive on every motion, from the first node to the last.

    The motions at the frequency n / d are the solutions of F v = 0, with F = j n [I, 0] - d [A, B]. The matrix
    [[form, F*], [F, 0]] is invertible exactly if F has full rank and the form is not degenerate on those solutions.
    It is affine across a band. So if it is never singular, a form that is positive at the first node stays positive.
    This is the Hamiltonian test of Boyd, Balakrishnan and Kabamba (1989), for a form that varies with frequency.

    Poles need no test of their own. A pole of any case on the axis is a motion on which a multiplier is at most 0.
    A `rate` takes the place of j [I, 0], at finite frequencies.
    """
    states, form = motion.nrows(), next(forms)
    require(frequencies[0] >= 0, "a node has a negative frequency")
    if rate is None:
        rate = rows(identity(motion.ncols()), range(states)) * acb(0, 1)
        graph = response(motion, on_axis(frequencies[0]))
    else:
        require(INF not in frequencies, "a piece with walls has a node at infinity")
        graph = response(motion - rate * frequencies[0], acb(0))
    require(positive(adjoint(graph) * form * graph), f"the form is not proven positive at {frequencies[0]:g} rad/s")
    nodes = ((each, in_doubles(each)) for each in chain([form], forms))
    for (low, high), ends in zip(pairwise(frequencies), pairwise(nodes), strict=True):
        borders = [rate * n - motion * d for n, d in band_ends(low, high)]
        quick = (
            np.block([[end, f.conj().transpose(0, 2, 1)], [f, np.zeros((2, states, states))]])
            for (_, end), f in zip(ends, map(in_doubles, borders), strict=True)
        )
        exact = (
            stack(beside(end, adjoint(f)), beside(f, acb_mat(states, states)))
            for (end, _), f in zip(ends, borders, strict=True)
        )
        proven = never_singular_in_doubles(*quick) or never_singular(*exact)
        require(proven, f"the form is not proven positive from {low:g} to {high:g} rad/s")


def discrete_image(a: acb_mat) -> acb_mat:
    """(e - A)^-1 (e + A), which maps stable poles into the unit circle. No double is e."""
    shift = identity(a.nrows()) * arb.const_e()
    return solve(shift - a, shift + a)


def squares(power: acb_mat) -> Iterator[acb_mat]:
    """Z, Z^2, Z^4 and so on."""
    for _ in range(100):  # This resolves poles that are 2^-90 from the circle, far below the rounding of the data.
        yield power
        power = power * power


def dies_out(z: acb_mat) -> bool | None:
    """True if a power of Z is a contraction; False if its trace shows an eigenvalue outside the circle; else None."""
    for power in squares(z):
        if frobenius(power) < 1:
            return True
        if abs(power.trace()) > z.nrows():
            return False
    return None


def is_stable(a: acb_mat) -> bool | None:
    return dies_out(discrete_image(a))


def h2_norm(system: acb_mat, states: int) -> arb:
    """Enclose the H2 norm of C (sI - A)^-1 B, by doubling the terms of the series for the Gramian (Smith 1968)."""
    a, b, c, _ = quarters(system, states)
    start = solve(identity(states) * arb.const_e() - a, b)
    gramian = start * adjoint(start) * (2 * arb.const_e())
    for power in squares(discrete_image(a)):
        q = frobenius(power).upper() ** 2
        if q < 2.0**-200:  # The rest of the series is at most q / (1 - q) times the sum so far.
            rest = frobenius(c).upper() ** 2 * frobenius(gramian) * q / (1 - q)
            total = (c * gramian * adjoint(c)).trace().real
            return total.union(total + rest).nonnegative_part().sqrt()
        gramian += power * gramian * adjoint(power)
    raise Rejected("the Gramian does not converge")


def gain_bounds(matrix: acb_mat) -> tuple[arb, arb]:
    """Bounds on the largest singular value."""
    vector = balls(np.linalg.svd(centres(matrix))[2][:1].conj().T)
    low = (frobenius(matrix * vector) / frobenius(vector)).lower()
    high = low * (1 + BOUND_TOLERANCE / 1000)
    proven = positive(identity(matrix.ncols()) * (high * high) - adjoint(matrix) * matrix)
    return low, frobenius(matrix).min(high) if proven else frobenius(matrix)


def prove_cover(low: np.ndarray, high: np.ndarray, target: Sequence[tuple[float, float]], what: str) -> None:
    """Prove that closed boxes cover the target, by cutting it at their faces until each part lies in one of them."""
    parts = [(*np.array(target, dtype=float).reshape(-1, 2).T, low, high)]
    for _ in range(1000 * (len(low) + 1)):  # A partition takes a few cuts for each box. Refuse rather than hang.
        start, end, low, high = parts.pop()
        meets = np.where(start < end, (low < end) & (high > start), (low <= start) & (high >= end)).all(axis=1)
        low, high = low[meets], high[meets]
        require(len(low), f"{what} leave a gap from {start.tolist()} to {end.tolist()}")
        faces = np.hstack([low > start, high < end])
        if faces.any(axis=1).all():
            box = faces.sum(axis=1).argmin()
            face = faces[box].argmax()
            cut, axis = np.hstack([low[box], high[box]])[face], np.arange(len(start)) == face % len(start)
            parts += [(start, np.where(axis, cut, end), low, high), (np.where(axis, cut, start), end, low, high)]
        if not parts:
            return
    raise Unconfirmed(f"{what} overlap in too many ways to test their cover")
