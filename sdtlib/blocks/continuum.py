"""What beams and plates share: a material, and modal equations that scale with it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError
from ..lft.core import Lft, diagonal, repeat, stack
from ..lft.expression import Parameter
from ..lft.realization import quantities_in, realize
from ..numerics.linear import Array
from .record import Condition
from .selection import ModeSelection
from .values import DampingRatio, Physical, Scalar, nominal

Length = Annotated[Scalar, Physical("m", sign="positive")]

_DAMPING_EXCESS = 0.05
_MOST_CORNER_PARAMETERS = 8
_LARGEST = 1e24


def relative(value: Scalar) -> Lft:
    """Return a value divided by its nominal."""
    return realize(value) * (1 / nominal(value))


def corner_ratios(values: Sequence[Scalar]) -> Iterator[Array]:
    """Yield positive values over their nominals, at the corners of the ranges of their parameters."""
    ranges = {q.name: q.range for q in quantities_in(values) if isinstance(q, Parameter)}
    for corner in itertools.islice(itertools.product(*ranges.values()), 2**_MOST_CORNER_PARAMETERS) if ranges else ():
        try:
            ratios = nominal(list(values), dict(zip(ranges, corner, strict=True))) / nominal(list(values))
        except ValueError:
            continue  # The conditions refuse this corner, and name the value at fault.
        if (ratios > 0).all():
            yield ratios


def hermite(fraction: Array, size: float, derivative: int = 0) -> Array:
    """Return a derivative of the cubics that interpolate (value, slope) at both ends of an element, a row a point."""
    cubics = np.array([[1, 0, -3, 2], [0, size, -2 * size, size], [0, 0, 3, -2], [0, 0, -size, size]]).T
    series = np.polynomial.polynomial
    return series.polyval(fraction, series.polyder(cubics, derivative, 1 / size)).T


def element_integral(size: float, left: int, right: int) -> Array:
    """Integrate, over one element, the products of derivative `left` and derivative `right` of those cubics."""
    points, weights = np.polynomial.legendre.leggauss(4)
    first, second = (hermite((points + 1) / 2, size, derivative) for derivative in (left, right))
    return first.T * (weights * size / 2) @ second


def assemble(element: Array, count: int) -> Array:
    """Return the matrix of `count` equal elements in a row, each sharing a node with the next."""
    step = len(element) // 2
    matrix = np.zeros((step * (count + 1),) * 2)
    for start in range(0, step * count, step):
        matrix[start : start + 2 * step, start : start + 2 * step] += element
    return matrix


class Continuum(ModeSelection):
    """A uniform body of an isotropic material.

    Modal damping needs the square root of stiffness times mass, which has no linear fractional form. Its place is
    taken by the mean of a term in the stiffness and a term in the mass, which costs no repetition. A mode whose
    frequency has moved by a factor r from the nominal then has the ratio ``damping * (r + 1/r) / 2``.
    """

    density: Annotated[Scalar, Physical("kg/m^3", sign="positive")] = Field(description="The mass per volume.")
    young_modulus: Annotated[Scalar, Physical("Pa", sign="positive")] = Field(description="Young's modulus.")
    poisson_ratio: Annotated[Scalar, Physical("")] = Field(description="Poisson's ratio: above -1, and at most 0.5.")
    damping: DampingRatio = Field(description="The damping ratio of every mode with the origin clamped.")

    @pydantic.field_validator("poisson_ratio")
    @classmethod
    def _check_poisson_ratio(cls, ratio: Scalar) -> Scalar:
        if not -1 < nominal(ratio) <= 0.5:
            raise InvalidValueError(f"it is {nominal(ratio):g}, and must be above -1 and at most 0.5")
        return ratio

    @pydantic.model_validator(mode="after")
    def _check_sizes(self) -> Continuum:
        for place, physical, value in self._leaves():
            if physical and physical.sign == "positive" and not physical.fixed:
                size = nominal(value)
                if not 1 / _LARGEST <= size <= _LARGEST:
                    raise InvalidValueError(
                        f"{size:g} is too {'large' if size > 1 else 'small'} to compute with", place
                    )
        return self

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if quantities_in(self.poisson_ratio):
            place = ("poisson_ratio",)
            yield Condition(realize(1 + self.poisson_ratio), place, lambda _: "it must stay above -1", strict=True)
            yield Condition(realize(0.5 - self.poisson_ratio), place, lambda _: "it must stay at most 0.5")

    def damping_excess(self) -> float:
        """Return the largest share by which a clamped mode's damping exceeds `damping`, at the ranges' corners."""
        raise NotImplementedError

    def notes(self) -> list[str]:
        excess = self.damping_excess() if nominal(self.damping) else 0.0
        if excess <= _DAMPING_EXCESS:
            return []
        return [
            f"the frequencies vary so widely that, at the ends of the ranges, the damping ratio is up to {excess:.0%} "
            f"above the value given. Divide the damping by {1 + excess:.2f} to stay on the safe side."
        ]

    def restoring(self, frequencies: Array, mass: Lft, stiffness: Sequence[tuple[Lft, Array]]) -> Lft:
        """Return `Mechanics.restoring` for modes that have unit mass and these `frequencies` at the nominal.

        Their mass is the diagonal `mass`. Their stiffness is a sum of terms, each a diagonal factor times a matrix.
        """
        count = len(frequencies)
        terms = [np.hstack([matrix, np.diag(np.diag(matrix) / frequencies)]) for _, matrix in stiffness]
        terms.append(np.hstack([np.zeros((count, count)), np.diag(frequencies)]))
        factors = stack([factor.T for factor in (*(factor for factor, _ in stiffness), mass)]).T
        motions = diagonal([np.eye(count), repeat(realize(self.damping), count)])
        internal = np.eye(6 + count)[6:]
        return internal.T @ (factors @ np.vstack(terms) @ motions) @ np.kron(np.eye(2), internal)
