"""Designs that hold at random samples, and their validation on fresh ones.

The scenario approach is that of Calafiore and Campi (2006).
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, betaincinv

from ...analysis.lyapunov.inequalities import Inequality, excess
from ...analysis.lyapunov.passes import Proof
from ...analysis.lyapunov.problem import Problem
from ...analysis.probability.arguments import read_share
from ...analysis.probability.distributions import Marginal
from ...common.arguments import read_count
from ...common.budget import Budget
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...numerics.linear import Array

_MOST_SAMPLES = 10**7
_BATCH = 256
_ADDED = 6
"""So many of the worst samples join the LMIs in each round. The others are only checked."""
_FIRST_SHARE = 16
"""The sequential method starts with the full number of samples divided by this."""


@entry_point
def scenario_count(accuracy: float, confidence: float, variables: int) -> int:
    """Return the least number of samples for a convex program in so many decision `variables`.

    With that `confidence`, its optimum then violates the constraints of at most the share `accuracy` of all cases.

    Parameters
    ----------
    accuracy
        A share of the cases, between 0 and 1.
    confidence
        The probability that the statement holds, between 0 and 1.
    variables
        The number of unknowns.

    Examples
    --------
    >>> scenario_count(0.1, 1 - 1e-6, 1)
    132
    """
    accuracy, risk = read_share(accuracy, "the accuracy"), 1 - read_share(confidence, "the confidence")
    variables = read_count(variables, "the number of variables", 1)
    counts = range(variables, _MOST_SAMPLES)
    index = bisect.bisect_left(counts, True, key=lambda count: bool(bdtr(variables - 1, count, accuracy) <= risk))
    if index == len(counts):
        raise InvalidValueError(f"the accuracy {accuracy!r} takes more than {_MOST_SAMPLES} samples")
    return counts[index]


@dataclass(frozen=True)
class Validation:
    """A design from `samples` cases failed in `violations` of `count` fresh ones.

    With the stated `confidence`, the probability of a failure is at most `upper`.
    """

    samples: int
    variables: int
    count: int
    violations: int
    upper: float
    confidence: float


@dataclass(frozen=True)
class Sampler:
    marginals: Mapping[str, Marginal]
    random: np.random.Generator

    def draw(self, count: int) -> Array:
        shares = self.random.random((len(self.marginals), count))
        return np.array([m.quantile(row) for m, row in zip(self.marginals.values(), shares, strict=True)]).T

    def named(self, samples: Array) -> dict[str, Array]:
        return dict(zip(self.marginals, samples.T, strict=True))

    def excesses(self, problem: Problem, point: Array, samples: Array, budget: Budget) -> Array:
        """Return a row for each inequality, which is negative at the samples where it holds."""
        result = np.empty((len(problem.inequalities), len(samples)))
        for start in range(0, len(samples), _BATCH):
            budget.check()
            values = self.named(samples[start : start + _BATCH])
            for row, each in zip(result, problem.inequalities, strict=True):
                row[start : start + _BATCH] = excess(each.at(values), point)
        return result


def _solve_at(
    problem: Problem, sampler: Sampler, samples: Array, active: set[tuple[int, int]], tolerance: float, budget: Budget
) -> Array | None:
    """Solve at all samples, by adding the worst pairs of an inequality and a sample to `active` until all hold."""
    while True:
        chosen: list[Inequality] = [problem.inequalities[i].at(sampler.named(samples[j])) for i, j in sorted(active)]
        if (point := problem.solve(chosen, tolerance, budget).point) is None:
            return None
        excesses = sampler.excesses(problem, point, samples, budget)
        worst = {(i, int(j)) for i, row in enumerate(excesses) for j in np.argsort(-row)[:_ADDED] if row[j] >= 0}
        if not worst - active:
            return None if worst else point
        active |= worst


def _extremes(problem: Problem, samples: Array) -> set[tuple[int, int]]:
    """Return the pairs to start with: the samples that are farthest from the centre bind most often."""
    spread = np.sum(((samples - samples.mean(axis=0)) / np.ptp(samples, axis=0)) ** 2, axis=1)
    far = np.argsort(-spread)[:_ADDED]
    return {(i, int(j)) for i, each in enumerate(problem.inequalities) for j in (far if each.blocks else far[:1])}


def sampled_design(
    problem: Problem,
    sampler: Sampler,
    method: str,
    accuracy: float,
    confidence: float,
    tolerance: float,
    budget: Budget,
) -> tuple[Proof, Validation] | tuple[None, None]:
    """Double the samples until a design passes validation. "scenario" starts with the full count, so once will do.

    The risks of the validations, a half, a quarter and so on of the whole, add up to less than ``1 - confidence``.
    """
    variables = problem.unknowns.count - 1
    full = scenario_count(accuracy, confidence, variables)
    samples = sampler.draw(max(full if method == "scenario" else full // _FIRST_SHARE, 2))
    active = _extremes(problem, samples)
    for attempt in itertools.count(1):
        if (point := _solve_at(problem, sampler, samples, active, tolerance, budget)) is None:
            break
        gain, point = problem.gain(point)
        risk = (1 - confidence) / 2**attempt
        count = math.ceil(-8 * math.log(risk) / accuracy)  # By Chernoff's bound, half the accuracy then passes.
        failed = int(np.sum(np.any(sampler.excesses(problem, point, sampler.draw(count), budget) >= 0, axis=0)))
        upper = 1 - float(betaincinv(count - failed, failed + 1, risk)) if failed < count else 1.0
        if upper <= accuracy:
            validation = Validation(len(samples), variables, count, failed, upper, confidence)
            return Proof(gain, problem.bounds(point)), validation
        samples = np.vstack([samples, sampler.draw(len(samples))])
    return None, None
