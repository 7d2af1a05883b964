"""An enclosure of the matrix exponential, and the proof that a matrix has all its eigenvalues in the unit circle."""

from __future__ import annotations

import math

import numpy as np

from .enclosure import Enclosure, solve, upward
from .linear import Array, balance
from .modal import Modes
from .stability import is_stable

_TERMS = 16
"""Of Taylor's series. With a norm of at most 1/2, the rest is below 2 (1/2)^17 / 17!, which is 4e-20."""
_MOST_SQUARINGS = 200


def enclose_exponential(matrix: Array, time: Enclosure) -> Enclosure:
    """Enclose exp(A t) for a real matrix and an enclosed time, by scaling and squaring (Moler and Van Loan 1978).

    Each squaring of a rotation widens its enclosure by more than it must, so modal coordinates are tried too. Both
    results hold the exponential, and each entry is taken from the narrower one.
    """
    a, identity = time * matrix, Enclosure(np.eye(len(matrix)))
    with np.errstate(all="ignore"):
        scale = balance(a.modulus, len(a))
        found = _less_identity(a * (scale / scale[:, None])) * (scale[:, None] / scale)
        center, radius = found.center, np.nan_to_num(found.radius, nan=math.inf)
        if modes := Modes.of((a, identity, identity, identity)):
            modal = modes.c @ _less_identity(modes.a) @ modes.b
            is_narrower = modal.radius < radius
            center, radius = np.where(is_narrower, modal.center.real, center), np.fmin(modal.radius, radius)
        is_reached = reached(matrix != 0)
        return Enclosure(np.where(is_reached, center, 0), np.where(is_reached, radius, 0)) + identity


def reached(links: Array) -> Array:
    """Return where a chain of one or more links leads. Elsewhere, no power of the matrix has an entry."""
    while not np.array_equal(more := links | (links.astype(float) @ links > 0), links):
        links = more
    return links


def _less_identity(a: Enclosure) -> Enclosure:
    """Enclose exp(A) - I. In this form a slow mode keeps its digits, however many squarings a fast one needs."""
    size = float(upward(a.magnitude.sum(axis=1).max(initial=0), len(a)))
    if not size < 2.0**_MOST_SQUARINGS:
        return Enclosure(np.zeros(a.shape), np.full(a.shape, math.inf))
    squarings = max(math.frexp(size)[1] + 1, 0)
    term = total = small = a * 2.0**-squarings
    for power in range(2, _TERMS + 1):
        term = term @ small / power
        total = total + term
    # The rest is the last term times a matrix with a norm below 1/2, so an entry is below the sum of its row there.
    total = total.widened(upward(term.magnitude.sum(axis=1, keepdims=True), len(a)))
    for _ in range(squarings):
        total = _squared(total)
    return total


def _squared(total: Enclosure) -> Enclosure:
    """Enclose (I + X)² - I for every X in an enclosure.

    The error of X is multiplied by I + X, so it dies with a fast mode. In 2X + X² it would grow fourfold instead.
    """
    center, error = Enclosure(total.center), Enclosure(np.zeros(total.shape), total.radius)
    whole = center + np.eye(len(total))
    return center * 2.0 + center @ center + (whole + error) @ error + error @ whole


def is_contracting(transition: Enclosure) -> bool:
    """Whether every matrix in an enclosure is proven to have all its eigenvalues inside the unit circle.

    That is so exactly if its bilinear image, ``(A + I)⁻¹ (A - I)``, exists and is stable.
    """
    if not np.isfinite(transition.magnitude).all():
        return False
    identity, scale = np.eye(len(transition)), balance(transition.modulus, len(transition))
    balanced = transition * (scale / scale[:, None])
    return is_stable(solve(balanced + identity, balanced - identity))
