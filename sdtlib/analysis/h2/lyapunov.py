"""Seeks the Lyapunov function of `storage`. One semidefinite program covers all frequencies, however sharp a peak."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np

from ...certificate.h2.plant import H2Plant, pack
from ...certificate.h2.storage import Signals, storage_bound
from ...common.budget import check_time
from ...numerics.equations import gramian
from ...numerics.linear import Array
from ...sdp.semidefinite import Constraint, Iterate, Program, Term, Unknown, iterates
from .attempt import Aim, Attempt, block_sizes, channel_moments

_SAMPLES = 16
"""The cases whose covariances start the solver. They need only give each signal its size."""
_MOST_STEPS = 40
_USELESS_BOUND = 1e4
"""The solver stops once the best squared bound of a box is this many times the witness's: it must be split anyway."""


def count_unknowns(plant: H2Plant, stacked: bool) -> int:
    size = plant.order + plant.states
    impulse = block_sizes(Signals(plant, stacked).impulse.owner)
    return size * (size + 1) // 2 + sum(4 * k**2 for k in block_sizes(plant.owner)) + sum(k**2 for k in impulse)


def seek_storage(plant: H2Plant, stacked: bool, aim: Aim, attempt: Attempt) -> None:
    """Record in `attempt` the best piece found.

    A small relative variance, the noise, is added to every signal. It keeps the unknowns bounded, so that the check
    can see past their rounding. But it loosens the bound, the more so the lighter the damping.
    """
    poles = np.linalg.eigvals(plant.closed(np.zeros(len(attempt.branching_scores)))[1][: plant.states, : plant.states])
    damping, stiffness = np.min(-poles.real / np.abs(poles)), np.abs(poles).max() / np.min(-poles.real)
    noise = float(np.clip(min(1e-4 * damping, max(1e-2 / stiffness, 1e-8)), 1e-12, 1e-6))
    seeker = _Seeker(plant, stacked, aim, attempt)
    if (factor := seeker.solve(noise)) is not None:
        seeker.solve(noise * factor)


class _Seeker:
    def __init__(self, plant: H2Plant, stacked: bool, aim: Aim, attempt: Attempt) -> None:
        self._plant, self._aim, self._attempt = plant, aim, attempt
        self._signals, self._stacked = Signals(plant, stacked), stacked
        self._program = _program(self._signals)
        self._covariances, self._variances = _sampled_duals(
            plant, self._signals, stacked, len(attempt.branching_scores)
        )

    def _energy(self, covariance: Array) -> float:
        output = self._signals.output.center
        return float(np.sum((output @ covariance) * output))

    def solve(self, noise: float) -> float | None:
        """Return a factor for the noise, if another try with it promises more."""
        program, aim, attempt = self._program, self._aim, self._attempt
        floors = [noise * np.diag(variance) for variance in self._variances]
        cost = program.adjoint(floors)
        cost[program.places[1]] += program.unknowns[1].adjoint(np.eye(len(self._signals.input)))
        start = [covariance + floor for covariance, floor in zip(self._covariances, floors, strict=True)]
        typical = max(aim.found, self._energy(self._covariances[0]))
        feasible = False
        for iterate in itertools.islice(iterates(program, cost, start, typical), _MOST_STEPS):
            check_time(aim.deadline)
            attempt.work += 3e-3 * len(self._signals.starts) ** 0.5 + 4e-8 * program.count**2 + 4e-12 * program.count**3
            self._record(iterate)
            # The dual value is about the least that this box can prove.
            least, value = self._energy(iterate.duals[0]), float(np.trace(iterate.unknowns[1]))
            attempt.exhausted = attempt.work > aim.allowance
            if attempt.square <= aim.goal or attempt.exhausted or least > min(2 * aim.known, _USELESS_BOUND * typical):
                return None
            feasible = iterate.remaining < 1e-6
            accuracy = max(least - aim.found, aim.goal - aim.found)
            if attempt.piece and least > aim.goal and iterate.gap < 0.1 * accuracy:
                return 1e-3 if least - value + iterate.gap > 0.2 * accuracy else None
            if feasible and iterate.gap < 0.003 * accuracy:
                break
        return 100.0 if feasible else None

    def _record(self, iterate: Iterate) -> None:
        """Take advice from an iterate, and keep it if it passes the check and is the best so far."""
        attempt, (p, y, *scalings) = self._attempt, iterate.unknowns
        moments = np.zeros((3, len(attempt.branching_scores)))
        piece = {"storage": pack(p, np.zeros(len(p))), "weight": pack(y, np.zeros(len(y)))}
        piece["stacked"] = np.array(self._stacked)
        for index, (name, each) in enumerate(
            {"motion": self._signals.motion, "impulse": self._signals.impulse}.items()
        ):
            d, g = scalings[2 * index : 2 * index + 2]
            piece[name] = pack(d + 1j * g, each.owner)
            moments += channel_moments(
                each.w, each.z.center, d, iterate.duals[index], each.owner, len(attempt.branching_scores)
            )
        attempt.advise(moments)
        if iterate.remaining < 0.01 and np.trace(y) < attempt.square:
            with contextlib.suppress(ValueError):
                attempt.square, attempt.piece = storage_bound(self._plant, piece), piece


def _program(signals: Signals) -> Program:
    """The unknowns are P, Y, and D and G for each inequality. Both inequalities come before the signs of D."""
    unknowns = [Unknown([len(signals.state)], 1), Unknown([len(signals.input)], 1)]
    motion = [Term(0, -2 * signals.state, signals.rate.center)]
    impulse = [
        *(Term(0, -start.center, start.center) for start in signals.starts),
        Term(1, signals.input, signals.input),
    ]
    signs = []
    for terms, each in ((motion, signals.motion), (impulse, signals.impulse)):
        index, identity = len(unknowns), np.eye(len(each.owner))
        unknowns += [Unknown(block_sizes(each.owner), sign) for sign in (1, -1)]
        if len(identity):
            w, z = each.w, each.z.center
            terms += [Term(index, w - z, w + z), Term(index + 1, 2 * w, z)]
            signs.append(Constraint(0 * identity, [Term(index, identity, identity)]))
    offsets = -signals.output.center.T @ signals.output.center, np.zeros((signals.input.shape[1],) * 2)
    return Program(unknowns, [Constraint(offsets[0], motion), Constraint(offsets[1], impulse), *signs])


def _sampled_duals(plant: H2Plant, signals: Signals, stacked: bool, count: int) -> tuple[list[Array], list[Array]]:
    """Return a feasible multiplier for each constraint, and the variances that its signals have without cancellation.

    The covariances of true signals, averaged over any points, are feasible. Starting from them makes the solver
    blind to how the data are scaled.
    """
    states = plant.states
    sums: list[list[Array]] = []
    for point in np.random.default_rng(0).uniform(-0.9, 0.9, (_SAMPLES, count)):
        w, system = plant.closed(point)
        a, b, gain = system[:states, :states], system[:states, states:], w[:, :states]
        covariance = gramian(a, b)
        size = _deviations(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
        root = size[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        motion = np.vstack([gain, np.eye(states), gain @ a]) @ root
        channels = np.vstack([w[:, states:], gain @ b])[signals.kept]
        impulse = np.vstack([np.eye(len(signals.input)), channels.T.reshape(-1, 1) if stacked else channels])
        bounds = np.abs(np.vstack([gain, np.eye(states), gain @ a])) @ size
        sums.append([motion @ motion.T, impulse @ impulse.T, bounds**2, np.sum(impulse**2, axis=1)])
    means = [np.mean(each, axis=0) for each in zip(*sums, strict=True)]
    covariances, variances = means[:2], [_deviations(variance) ** 2 for variance in means[2:]]
    for index, each in enumerate((signals.motion, signals.impulse)):
        if len(each.owner):
            w, z = each.w, each.z.center
            difference = z @ covariances[index] @ z.T - w @ covariances[index] @ w.T
            covariances.append(difference * (each.owner[:, None] == each.owner))
            variances.append(((np.abs(z) + np.abs(w)) @ np.sqrt(variances[index])) ** 2)
    return covariances, variances


def _deviations(variances: Array) -> Array:
    """Return square roots, with the least positive one in place of any that is not positive."""
    return np.sqrt(np.where(variances > 0, variances, variances[variances > 0].min(initial=1.0)))
