"""Stability, peak gains and H2 norms of small systems with rational entries, by exact or 300-bit arithmetic.

Nothing of sdtlib is used. A system is the rows of [[A, B], [C, D]], with one input and one output.
"""

import itertools
import math
from fractions import Fraction

import flint

PRECISION = 300


def _rational(value):
    return flint.fmpq(*Fraction(value).as_integer_ratio())


def transfer(rows):
    """Return the numerator and the denominator. By the determinant lemma, C adj(sI - A) B = χ(A - BC) - χ(A)."""
    rows = [[_rational(entry) for entry in row] for row in rows]
    a = flint.fmpq_mat([row[:-1] for row in rows[:-1]])
    b, c = flint.fmpq_mat([row[-1:] for row in rows[:-1]]), flint.fmpq_mat([rows[-1][:-1]])
    denominator = a.charpoly()
    return (a - b * c).charpoly() + (rows[-1][-1] - 1) * denominator, denominator


def is_hurwitz(polynomial):
    """Routh's test, for a polynomial whose leading coefficient is positive."""
    coefficients = polynomial.coeffs()[::-1]
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        pairs = itertools.zip_longest(upper[1:], lower[1:], fillvalue=0)
        upper, lower = lower, [first - upper[0] / lower[0] * second for first, second in pairs]
    return True


def is_stable(rows):
    return is_hurwitz(transfer(rows)[1])


def _squared_modulus(polynomial):
    """Return |p(jw)|² as a polynomial in w²."""
    product = (polynomial * polynomial(flint.fmpq_poly([0, -1]))).coeffs()
    return flint.fmpq_poly([value * (-1) ** index for index, value in enumerate(product[::2])])


def peak_gain(rows):
    """Return the largest gain: at zero, at infinity, or at a root of the derivative."""
    numerator, denominator = transfer(rows)
    if not is_hurwitz(denominator):
        return math.inf
    above, below = _squared_modulus(numerator), _squared_modulus(denominator)
    slope = above.derivative() * below - above * below.derivative()
    with flint.ctx.workprec(PRECISION):
        roots = [root.real for root, _ in slope.complex_roots() if root.imag == 0] if slope != 0 else []
        points = [flint.arb(0), *(root for root in roots if root > 0)]
        squares = [flint.arb_poly(above)(point) / flint.arb_poly(below)(point) for point in points]
        return max(abs(float(rows[-1][-1])), *(math.sqrt(abs(float(square))) for square in squares))


def h2_norm(rows):
    """Solve Lyapunov's equation as a linear system in all entries of the Gramian."""
    if not is_stable(rows) or rows[-1][-1]:
        return math.inf
    rows, n = [[_rational(entry) for entry in row] for row in rows], len(rows) - 1
    pairs = list(itertools.product(range(n), repeat=2))
    matrix = [[rows[i][k] * int(j == m) + rows[j][m] * int(i == k) for k, m in pairs] for i, j in pairs]
    gramian = flint.fmpq_mat(matrix).solve(flint.fmpq_mat([[-rows[i][n] * rows[j][n]] for i, j in pairs]))
    square = sum(rows[n][i] * rows[n][j] * gramian[index, 0] for index, (i, j) in enumerate(pairs))
    return math.sqrt(Fraction(int(square.p), int(square.q)))
