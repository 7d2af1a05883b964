"""A positive matrix and its multiplier, or a stack of them, in the scaling of Nesterov and Todd (1997)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..numerics.linear import Array, adjoint

_LARGE = 40
"""From this order, step lengths are found in single precision, which is twice as quick."""


class Cone:
    """A slack S and its multiplier Z, held as ``scaling S scaling* = diag(spectrum) = scaling⁻* Z scaling⁻¹``."""

    def __init__(self, slack: Array, floor: float) -> None:
        """Start at Z = S⁻¹, with the eigenvalues of `slack` mirrored and raised to `floor`; 0 means it is positive."""
        self._identity = np.eye(slack.shape[-1])
        self.spectrum = np.ones(slack.shape[:-1])
        size = (self.spectrum if floor else np.sqrt(slack.diagonal(0, -2, -1).real))[..., None, :]
        values, vectors = np.linalg.eigh(slack / (size * size.swapaxes(-1, -2)))
        values = np.maximum(np.abs(values), max(floor, 1e-14))
        self.scaling = adjoint(vectors) / np.sqrt(values)[..., None] / size

    @classmethod
    def centered(cls, scaling: Array, spectrum: Array) -> Cone:
        """Return the cone with this scaling and this spectrum."""
        cone = cls.__new__(cls)
        cone._identity, cone.scaling, cone.spectrum = np.eye(scaling.shape[-1]), scaling, spectrum
        return cone

    @property
    def point(self) -> Array:
        """What both S and Z are when scaled."""
        return self._identity * self.spectrum[..., None]

    def scaled(self, matrix: Array) -> Array:
        return self.scaling @ matrix @ adjoint(self.scaling)

    def unscaled(self, multiplier: Array) -> Array:
        return adjoint(self.scaling) @ multiplier @ self.scaling

    def relative(self, change: Array) -> Array:
        """Return a scaled change in the units in which the point is the identity."""
        root = 1 / np.sqrt(self.spectrum)
        return np.asarray(change * (root[..., None] * root[..., None, :]))

    def reach(self, *changes: Array) -> float:
        """Return the longest step along all `changes` that stays positive."""
        relative = self.relative(np.array(changes))
        if relative.ndim == 3 and len(self.spectrum) >= _LARGE and np.abs(relative).max() < 1e3:
            lowest = min(lapack.cheev(each.T, compute_v=0, lwork=33 * len(each))[0][0] for each in relative)
        else:
            lowest = np.linalg.eigvalsh(relative)[..., 0].min()
        return 1 / max(-float(lowest), 1e-9)

    def target(self, barrier: float, correction: Array | None = None) -> Array:
        """Return what the changes of S and Z must add up to, for their product to become `barrier`."""
        spectrum = self.spectrum[..., None]
        wanted = self._identity * (barrier / spectrum - spectrum)
        if correction is None:
            return wanted
        return wanted - (correction + adjoint(correction)) / (spectrum + spectrum.swapaxes(-1, -2))

    def scale_multiplier(self, factor: float) -> None:
        self.spectrum = self.spectrum * factor**0.5
        self.scaling = self.scaling * factor**0.25

    def move(self, slack_change: Array, multiplier_change: Array) -> None:
        point = self.point
        factor = np.linalg.cholesky(point + slack_change)
        squares, vectors = np.linalg.eigh(adjoint(factor) @ (point + multiplier_change) @ factor)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError
        self.spectrum = np.sqrt(squares)
        if factor.ndim == 2:
            solved = lapack.get_lapack_funcs("trtrs", (factor, self.scaling))(factor, self.scaling, lower=1)[0]
        else:
            solved = np.linalg.solve(factor, self.scaling)
        self.scaling = (adjoint(vectors) * np.sqrt(self.spectrum)[..., None]) @ solved
