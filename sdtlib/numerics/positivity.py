"""The one test that a Hermitian matrix is positive definite, and that a form is positive on the graph of a matrix."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

from .enclosure import Enclosure, approximate_inverse, concatenate, enclose, product_rounding, upward
from .linear import Array, adjoint, hermitian

_LARGE = 20
"""From this many inputs, the time goes into the arithmetic and not into Python, and a shortcut pays."""
_CLEAR_SIGN = 1e-11
"""A form that is positive or negative by this share of its terms has that sign, whatever the rounding."""


def is_positive_definite(matrices: Enclosure | Array) -> Array:
    """Whether every Hermitian matrix in an enclosure is positive definite; one answer for each matrix of a stack.

    If Cholesky's method runs through on a matrix S, then S + E is semidefinite for some E with
    ``|E_ij| <= r sqrt(S_ii S_jj)``, where r is the rounding of a sum of products (Higham 2002, theorem 10.5). So each
    diagonal entry is first lowered by its row of those bounds and of the radii. By Gershgorin's theorem that shift
    dominates both, and a factor of the shifted matrix proves the claim (Rump 2006).
    """
    matrices = enclose(matrices)
    size, diagonal = matrices.shape[-1], np.arange(matrices.shape[-1])
    with np.errstate(all="ignore"):
        # Powers of two scale exactly. They bring the diagonal below 2; a diagonal that is not positive gives NaN.
        units = np.exp2(-np.round(np.log2(matrices.center[..., diagonal, diagonal].real) / 2))
        scale = units[..., :, None] * units[..., None, :]
        shifted = matrices.center * scale
        # Only the lower triangle is read, so the error of an entry may be that of its mirror image.
        radius = matrices.radius
        errors = 0.0 if matrices.is_exact else (np.maximum(radius, radius.swapaxes(-1, -2)) * scale).sum(axis=-1)
        shift = upward(errors + 2 * size * product_rounding(size + 2), size)
        shifted[..., diagonal, diagonal] = shifted[..., diagonal, diagonal].real - shift
        return np.asarray(np.isfinite(cholesky(shifted)).all(axis=(-2, -1)))


def cholesky(matrices: Array) -> Array:
    """Estimate the lower Cholesky factor of a matrix, or of each in a stack. It is NaN where there is none."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        factors, factorize = np.empty_like(matrices), get_lapack_funcs("potrf", (matrices,))
        for index in np.ndindex(matrices.shape[:-2]):
            factor, failure = factorize(matrices[index], lower=1)
            factors[index] = math.nan if failure else factor
        return factors


def graph_basis(response: Array, weights: Array | float = 1.0) -> Array:
    """Return a basis of the pairs (output, input) of a matrix, nearly orthonormal once its rows have these weights."""
    identity = np.broadcast_to(np.eye(response.shape[-1]), (*response.shape[:-2], *[response.shape[-1]] * 2))
    graph = np.concatenate([response, identity], axis=-2)
    return np.asarray(graph @ approximate_inverse(np.asarray(np.linalg.qr(graph * weights, mode="r"))))


def _direct_inputs(response: Array, form: Array) -> Array | None:
    """Return what `normalizing_inputs` does, at a third of the cost, or None if rounding may hide the form's sign."""
    rows = response.shape[-2]
    half = form[..., :rows, :rows] @ response + 2 * form[..., :rows, rows:]
    on_graph = hermitian(adjoint(response) @ half + form[..., rows:, rows:])
    weights = np.abs(form).sum(axis=-1)
    sizes = (weights[..., :rows, None] * np.abs(response) ** 2).sum(axis=-2) + weights[..., rows:]
    noise = _CLEAR_SIGN * sizes[..., None] * np.eye(response.shape[-1])
    if np.isfinite(factors := cholesky(on_graph - noise)).all():
        invert = get_lapack_funcs("trtri", (factors,))
        inverses = [invert(factor, lower=1)[0] for factor in factors.reshape(-1, *factors.shape[-2:])]
        return adjoint(np.reshape(inverses, factors.shape))
    is_negative = np.isnan(cholesky(on_graph + noise)).any(axis=(-2, -1))
    return np.full(on_graph.shape, math.nan) if is_negative.all() else None


def normalizing_inputs(response: Array, form: Array) -> Array:
    """Return inputs N for which the form is about the identity on the pairs (response N, N); NaN if it is not positive.

    A congruence keeps the sign of a matrix, so N need not be accurate. It only keeps large terms of the response from
    hiding the form's smallest eigenvalue in their rounding.
    """
    with np.errstate(all="ignore"):
        if response.shape[-1] >= _LARGE and (direct := _direct_inputs(response, form)) is not None:
            return direct
        # In a semidefinite form, these weights would make every entry at most 1. They free the basis of all units.
        sizes = np.abs(form)
        weights = np.sqrt(sizes.max(axis=-1, initial=0))
        weights = np.sqrt(weights * (sizes / np.where(weights > 0, weights, 1)[..., None, :]).max(axis=-1, initial=0))
        basis = graph_basis(response, weights[..., None])
        factor = cholesky(adjoint(basis) @ (form @ basis))
        return np.asarray(basis[..., response.shape[-2] :, :] @ adjoint(approximate_inverse(factor)))


def is_positive_on_graph(response: Enclosure | Array, form: Enclosure | Array) -> bool:
    """Whether a Hermitian form in (output, input) is positive wherever output = response input, and input is not 0."""
    response, form = enclose(response), enclose(form)
    inputs = normalizing_inputs(response.center, form.center)
    if not np.isfinite(inputs).all():
        return False
    with np.errstate(all="ignore"):
        graph = concatenate([response @ inputs, inputs])
        return bool(is_positive_definite(graph.H @ (form @ graph)))
