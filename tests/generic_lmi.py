"""The single-frequency bound, written directly in CVXPY and solved by Clarabel."""

import math

import cvxpy
import numpy as np


def _block_diagonal(sizes):
    blocks = [cvxpy.Variable((size, size), hermitian=size > 1) for size in sizes]
    rows = [
        [block if i == j else np.zeros((size, other)) for j, other in enumerate(sizes)]
        for i, (block, size) in enumerate(zip(blocks, sizes, strict=True))
    ]
    return blocks, cvxpy.bmat(rows)


def generic_bound(matrix, sizes):
    """Return the least gain that D,G scalings prove, with real repeated blocks on the first channels."""
    order = sum(sizes)
    (blocks, d), (_, g) = _block_diagonal(sizes), _block_diagonal(sizes)
    square = cvxpy.Variable()
    z, y = np.split(matrix, [order])
    w, u = np.split(np.eye(matrix.shape[1]), [order])
    form = (
        w.T @ d @ w - z.conj().T @ d @ z + 1j * (w.T @ g @ z - z.conj().T @ g @ w) + square * (u.T @ u) - y.conj().T @ y
    )
    problem = cvxpy.Problem(cvxpy.Minimize(square), [(form + form.H) / 2 >> 0, *(block >> 0 for block in blocks)])
    problem.solve(solver=cvxpy.CLARABEL)
    return math.sqrt(square.value)
