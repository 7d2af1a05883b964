"""How parameters are distributed over their ranges. They are independent of each other."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erf, erfinv

from ...common.arguments import finite
from ...common.errors import InvalidValueError, unknown_name
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem
from ...numerics.linear import Array


@dataclass(frozen=True)
class Uniform:
    """Every value of the parameter's range is equally likely. An angle is uniform as an angle."""

    def cumulative(self, parameter: Parameter, values: Array) -> Array:
        """Return the probability that the parameter is below each of `values`, which lie in its range.

        Parameters
        ----------
        parameter
            The `Parameter`, which gives the range.
        values
            Values of it, in SI.
        """
        low, high = parameter.range
        return (values - low) / (high - low)

    def quantile(self, parameter: Parameter, shares: Array) -> Array:
        """Return the inverse of `cumulative`.

        Parameters
        ----------
        parameter
            The `Parameter`, which gives the range.
        shares
            Probabilities, from 0 to 1.
        """
        low, high = parameter.range
        return np.clip(low + shares * (high - low), low, high)


@dataclass(frozen=True)
class TruncatedNormal:
    """A normal distribution, cut off at the ends of the parameter's range.

    `mean` and the standard `deviation` are those before the cut, in SI units. By default the mean is the nominal
    value, and the range is six deviations wide.

    Parameters
    ----------
    mean
        In SI.
    deviation
        In SI.
    """

    mean: float | None = None
    deviation: float | None = None

    def __post_init__(self) -> None:
        if self.mean is not None:
            finite(self.mean, "the mean of a truncated normal distribution")
        if self.deviation is not None and finite(self.deviation, "the standard deviation") <= 0:
            raise InvalidValueError(f"the standard deviation must be above 0, not {self.deviation!r}")

    def _shape(self, parameter: Parameter) -> tuple[float, float, float, float]:
        """Return the mean, the scale of the error function, and that function at both ends of the range."""
        low, high = parameter.range
        mean = parameter.nominal if self.mean is None else self.mean
        scale = math.sqrt(2) * ((high - low) / 6 if self.deviation is None else self.deviation)
        return mean, scale, math.erf((low - mean) / scale), math.erf((high - mean) / scale)

    def cumulative(self, parameter: Parameter, values: Array) -> Array:
        """Return the probability that the parameter is below each of `values`, which lie in its range.

        Parameters
        ----------
        parameter
            The `Parameter`, which gives the range.
        values
            Values of it, in SI.
        """
        mean, scale, first, last = self._shape(parameter)
        return (erf((values - mean) / scale) - first) / (last - first)

    def quantile(self, parameter: Parameter, shares: Array) -> Array:
        """Return the inverse of `cumulative`.

        Parameters
        ----------
        parameter
            The `Parameter`, which gives the range.
        shares
            Probabilities, from 0 to 1.
        """
        mean, scale, first, last = self._shape(parameter)
        return np.clip(mean + scale * erfinv(np.clip(first + shares * (last - first), -1, 1)), *parameter.range)


Distribution = Uniform | TruncatedNormal


@dataclass(frozen=True)
class Marginal:
    """A parameter with its distribution."""

    parameter: Parameter
    distribution: Distribution

    def cumulative(self, values: Array) -> Array:
        return self.distribution.cumulative(self.parameter, values)

    def quantile(self, shares: Array) -> Array:
        return self.distribution.quantile(self.parameter, shares)


def read_distributions(system: UncertainSystem, distributions: Any) -> dict[str, Marginal]:
    """Return the distribution of every parameter whose range is more than a point, in the order of their names."""
    given = {} if distributions is None else distributions
    if not isinstance(given, Mapping):
        raise InvalidValueError(f"give distributions by parameter name, as {{'k': TruncatedNormal()}}, not {given!r}")
    parameters = system.parameters
    for name, distribution in given.items():
        if name not in parameters:
            raise unknown_name("parameter", name, parameters)
        if not isinstance(distribution, Distribution):
            raise InvalidValueError(
                f"the distribution of {name} must be Uniform() or TruncatedNormal(...), not {distribution!r}"
            )
        low, high = parameters[name].range
        mean = distribution.mean if isinstance(distribution, TruncatedNormal) else None
        if mean is not None and not low <= mean <= high:
            raise InvalidValueError(f"the mean of {name}, {mean:g}, lies outside its range [{low:g}, {high:g}]")
    return {
        name: Marginal(parameter, given.get(name, Uniform()))
        for name, parameter in sorted(parameters.items())
        if parameter.range[0] < parameter.range[1]
    }
