"""A positive matrix and its multiplier, or a stack of them, in the scaling of Nesterov and Todd (1997)."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..numerics.linear import Array, adjoint

_LARGE = 40
"""From this order, step lengths are found in single precision, which is twice as quick."""


class Cone:
    """A slack S and its multiplier Z, held as ``scaling S scaling* = diag(spectrum) = scaling⁻* Z scaling⁻¹``."""

    weight: Array | float = 1.0
    """That of each matrix in the barrier."""

    def __init__(self, slack: Array, floor: float, weight: Array | float = 1.0) -> None:
        """Start at Z = `weight` S⁻¹.

        The eigenvalues of `slack` are mirrored and raised to `floor`. A floor of 0 means that it is positive.
        """
        self._identity, self.weight = np.eye(slack.shape[-1]), weight
        self.spectrum = np.ones(slack.shape[:-1])
        size = (self.spectrum if floor else np.sqrt(slack.diagonal(0, -2, -1).real))[..., None, :]
        values, vectors = np.linalg.eigh(slack / (size * size.swapaxes(-1, -2)))
        values = np.maximum(np.abs(values), max(floor, 1e-14))
        self.scaling = adjoint(vectors) / np.sqrt(values)[..., None] / size
        self.scale_multiplier(weight)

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

    def reach(self, *changes: Array, most: float = 1e9) -> float:
        """Return the longest step along all `changes` that stays positive, up to `most`."""
        relative, lowest = self.relative(np.array(changes)), -1 / most
        if relative.ndim == 3 and len(self.spectrum) >= _LARGE and np.abs(relative).max() < 1e3:
            for each in relative.astype(np.complex64):
                # A factor shows in a tenth of the time that a change does not shorten the step.
                if lapack.cpotrf((each - lowest * self._identity).T)[1]:
                    lowest = min(lowest, float(lapack.cheev(each.T, compute_v=0, lwork=33 * len(each))[0][0]))
            return -1 / lowest
        if relative.size >= _LARGE**2:  # No eigenvalue exceeds the norm of its matrix.
            relative = relative[~(np.linalg.norm(relative, axis=(-2, -1)) <= -lowest)]
        return -1 / float(np.linalg.eigvalsh(relative)[..., 0].min(initial=lowest))

    def target(self, barrier: float, correction: Array | None = None) -> Array:
        """Return what the changes of S and Z must add up to, for their product to become `barrier`."""
        spectrum = self.spectrum[..., None]
        wanted = self._identity * (barrier * self.weight / self.spectrum - self.spectrum)[..., None]
        if correction is None:
            return wanted
        return wanted - (correction + adjoint(correction)) / (spectrum + spectrum.swapaxes(-1, -2))

    def scale_multiplier(self, factor: Array | float) -> None:
        self.spectrum = self.spectrum * factor**0.5
        self.scaling = self.scaling * np.asarray(factor**0.25)[..., None]

    def move(self, slack_change: Array, multiplier_change: Array, is_single: bool = False) -> None:
        """Take a step. If it `is_single`, the new scaling of one large matrix is found only to single precision."""
        point = self.point
        is_quick = is_single and point.ndim == 2
        dtype = np.complex64 if is_quick else None
        factor = np.linalg.cholesky(point + slack_change)
        rough = np.asarray(factor, dtype)
        product = adjoint(rough) @ np.asarray(point + multiplier_change, dtype) @ rough
        squares, vectors = (
            scipy.linalg.eigh(product, driver="evd", check_finite=False) if is_quick else np.linalg.eigh(product)
        )
        if not squares.min() > 0:
            raise np.linalg.LinAlgError
        self.spectrum = np.sqrt(squares, dtype=float)
        if factor.ndim == 2:
            solved = lapack.get_lapack_funcs("trtrs", (factor, self.scaling))(factor, self.scaling, lower=1)[0]
        else:
            solved = np.linalg.solve(factor, self.scaling)
        self.scaling = (adjoint(vectors) * np.sqrt(self.spectrum)[..., None]) @ solved
