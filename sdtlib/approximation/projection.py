"""Changes of state that put first what a reduced model keeps, and the removal of the rest.

They act on the LFT's matrix, so the parameters stay. In each LFT here, the states are the first channels.

The methods are balanced truncation (Moore 1981) and modal truncation.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..common.errors import IllPosedError
from ..lft.core import Lft
from ..numerics.equations import balancing_of_factors, gramian_factor
from ..numerics.frozen import unstable_pole
from ..numerics.linear import Array, balance, invert, multiply, rescale
from ..numerics.peaks import Band
from ..numerics.stability import is_stable_as_given
from .samples import sample_systems

_MARGINAL = 1e-7
"""Rounding moves a double pole by this share of the size of its matrix. A slower pole must be proven stable."""
_NEGLIGIBLE = 1e-12
"""A Hankel singular value below this share of the largest is rounding, and its state cannot be balanced."""
_CLUSTER = 1e-6
"""Values that agree to this share are kept or dropped together, since their states cannot be told apart."""


def _transformed(lft: Lft, basis: Array, inverse: Array) -> Lft:
    n, matrix = len(basis), lft.matrix.copy()
    matrix[:n] = multiply(inverse, matrix[:n])
    matrix[:, :n] = multiply(matrix[:, :n], basis)
    return Lft(matrix, lft.channels)


def _threshold(a: Array) -> float:
    return -_MARGINAL * float(np.abs(a).sum(axis=0).max(initial=0))


def separate_unstable(lft: Lft) -> tuple[Lft, Array]:
    """Return the same system, and which of its states carry the nominal poles that are unstable or marginal.

    States are mixed only where they share a loop with stable ones, so that a chain of integrators stays as it is.
    """
    n = lft.states
    a = lft.matrix[:n, :n]
    count, labels = connected_components(a != 0, connection="strong")
    basis, inverse, unstable = np.eye(n), np.eye(n), np.zeros(n, bool)
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        square = np.ix_(members, members)
        scale = scipy.linalg.matrix_balance(a[square], permute=False, separate=True)[1][0]
        part = rescale(a[square], scale)
        if is_stable_as_given(part):
            continue
        limit = _threshold(part)
        _, vectors, found = scipy.linalg.schur(part, sort=lambda real, _, limit=limit: real >= limit)
        unstable[members[:found]] = True
        if 0 < found < len(members):
            basis[square], inverse[square] = scale[:, None] * vectors, vectors.T / scale
    return _transformed(lft, basis, inverse), unstable


def _joined(factors: list[Array]) -> Array:
    """Return a real, square factor of the sum of the Gramians that have these complex factors."""
    whole = np.hstack([part for factor in factors for part in (factor.real, factor.imag)])
    return np.asarray(np.linalg.qr(whole.T, mode="r")).T


def _balanced_bases(lft: Lft, order: int) -> tuple[Array, Array]:
    """Balance the Gramians, summed over samples, so that a mode counts even if the nominal system hides it."""
    reached, seen = [], []
    for index, sample in enumerate(sample_systems(lft)):
        a, b, c, _ = sample.parts
        if index == 0 or unstable_pole(a) is None:
            reached.append(gramian_factor(a, b))
            seen.append(gramian_factor(a.T, c.T))
    right, left, values = balancing_of_factors(_joined(reached), _joined(seen))
    order = min(order, int((values > _NEGLIGIBLE * values[0]).sum()))
    while order and values[order] > values[order - 1] * (1 - _CLUSTER):
        order -= 1
    return right[:, :order], left[:, :order]


def _modal_bases(lft: Lft, order: int, slowest: bool) -> tuple[Array, Array]:
    """Keep the slowest nominal modes, or the fastest. Poles of equal frequency stay or go together."""
    a = lft.matrix[: lft.states, : lft.states]
    power = 1 if slowest else -1
    sizes = np.sort(np.abs(np.linalg.eigvals(a)) ** power)
    while order and sizes[order - 1] > sizes[order] * (1 - _CLUSTER):
        order -= 1
    if not order:
        return a[:, :0], a[:, :0]
    cutoff = (sizes[order - 1] + sizes[order]) / 2
    form, vectors, order = scipy.linalg.schur(a, sort=lambda x, y: np.hypot(x, y) ** power < cutoff)
    coupling = scipy.linalg.solve_sylvester(form[:order, :order], -form[order:, order:], form[:order, order:])
    return vectors[:, :order], vectors[:, :order] + vectors[:, order:] @ coupling.T


def project_on_band(lft: Lft, order: int, band: Band, keep_static_gain: bool) -> Lft:
    """Keep the nominal modes whose frequencies are nearest to a band, by their ratio to its ends.

    Slower modes are set to zero, since they hardly move within the band. Faster ones go as in `project`.
    """
    sizes = np.sort(np.abs(np.linalg.eigvals(lft.matrix[: lft.states, : lft.states])))
    distances = np.maximum(band[0] / sizes, sizes / band[1])
    kept = np.flatnonzero(distances < np.sort(distances)[order] * (1 - _CLUSTER))
    slower = int(kept[0]) if len(kept) else int((sizes < band[0]).sum())
    if slower + len(kept) < lft.states:
        lft = project(lft, slower + len(kept), "modal", keep_static_gain)
    return project(lft, len(kept), "fastest", False) if slower else lft


def project(lft: Lft, order: int, method: str, keep_static_gain: bool) -> Lft:
    """Return a nominally stable system with at most `order` of its states, which must be fewer than it has.

    The `method` is "balanced", "modal" for the slowest modes, or "fastest".
    """
    n = lft.states
    whole = lft.matrix[np.ix_(*(np.r_[:n, lft.order : size] for size in lft.matrix.shape))]
    lft = Lft(rescale(lft.matrix, balance(np.abs(whole), n)), lft.channels)
    right, left = _balanced_bases(lft, order) if method == "balanced" else _modal_bases(lft, order, method == "modal")
    order = right.shape[1]
    basis = np.hstack([right, np.linalg.qr(left, mode="complete")[0][:, order:]])
    try:
        lft = _transformed(lft, basis, invert(basis))
        rest = np.r_[:order, n : lft.order]
        if not keep_static_gain:
            return lft.permuted(rest)
        # With the derivatives of the removed states as inputs, holding them at zero is dropping those inputs.
        opened = Lft(lft.permuted(np.r_[rest, order:n]).matrix, tuple(lft.channels[index] for index in rest))
        return opened.exchanged(n - order)[n - order :, n - order :]
    except IllPosedError:
        raise IllPosedError("the states cannot be separated at this order. Try another order or method.") from None
