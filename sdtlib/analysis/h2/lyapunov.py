"""Seeks the Lyapunov function of `storage`. One semidefinite program covers all frequencies, however sharp a peak."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np

from ...lft.linear import Array
from ..budget import check_time
from .attempt import Aim, Attempt, block_sizes, channel_moments, gramian
from .plant import Plant, pack
from .semidefinite import Constraint, Program, Term, Unknown, iterates
from .storage import Signals, storage_bound

_SAMPLES = 16
_MOST_STEPS = 40
_HOPELESS = 1e4
_NOISE = 1e-8
"""A relative variance added to every signal. It keeps the unknowns bounded, but light damping amplifies it."""


def count_unknowns(plant: Plant) -> int:
    size = plant.order + plant.states
    impulse = block_sizes(Signals(plant).impulse.owner)
    return size * (size + 1) // 2 + sum(4 * k**2 for k in block_sizes(plant.owner)) + sum(k**2 for k in impulse)


def seek_storage(plant: Plant, aim: Aim, attempt: Attempt) -> None:
    """Record in `attempt` the best piece found."""
    signals = Signals(plant)
    program = _program(signals)
    covariances, variances = _sampled_duals(plant, signals, len(attempt.blame))
    typical = max(aim.found, float(np.sum((signals.output @ covariances[0]) * signals.output)))
    poles = np.linalg.eigvals(plant.closed(np.zeros(len(attempt.blame)))[1][: plant.states, : plant.states])
    usual = float(np.clip(1e-4 * np.min(-poles.real / np.abs(poles)), 1e-4 * _NOISE, _NOISE))
    for noise in (usual, 1e-3 * usual):
        floors = [noise * np.diag(variance) for variance in variances]
        cost = program.adjoint(floors)
        cost[program.places[1]] += program.unknowns[1].adjoint(np.eye(plant.inputs))
        start = [covariance + floor for covariance, floor in zip(covariances, floors, strict=True)]
        burden = 0.0
        for iterate in itertools.islice(iterates(program, cost, start, typical), _MOST_STEPS):
            check_time(aim.deadline)
            attempt.work += 3e-3 + 2e-8 * program.count**2 + 6e-12 * program.count**3
            p, y, *scalings = iterate.unknowns
            moments = np.zeros((3, len(attempt.blame)))
            piece = {"storage": pack(p, np.zeros(len(p))), "weight": pack(y, np.zeros(len(y)))}
            for index, (name, each) in enumerate({"motion": signals.motion, "impulse": signals.impulse}.items()):
                d, g = scalings[2 * index : 2 * index + 2]
                piece[name] = pack(d + 1j * g, each.owner)
                moments += channel_moments(each.w, each.z, d, iterate.duals[index], each.owner, len(attempt.blame))
            attempt.advise(moments)
            if iterate.remaining < 0.01 and np.trace(y) < attempt.square:
                with contextlib.suppress(ValueError):
                    attempt.square, attempt.piece = storage_bound(plant, piece), piece
            # The dual value is about the least that this box can prove.
            least = float(np.sum((signals.output @ iterate.duals[0]) * signals.output))
            burden = least - np.trace(y) + iterate.gap
            solved = attempt.piece is not None and least > aim.goal and iterate.gap < 0.1 * (least - aim.found)
            if attempt.square <= aim.goal or solved or least > min(2 * aim.known, _HOPELESS * typical):
                break
            if attempt.work > aim.allowance:
                attempt.exhausted = True
                return
        if attempt.piece is None or attempt.square <= aim.goal or abs(burden) < 0.1 * (attempt.square - aim.found):
            return


def _program(signals: Signals) -> Program:
    """The unknowns are P, Y, and D and G for each inequality. Both inequalities come before the signs of D."""
    unknowns = [Unknown([len(signals.state)], 1), Unknown([len(signals.input)], 1)]
    motion = [Term(0, -2 * signals.state, signals.rate)]
    impulse = [Term(0, -signals.start, signals.start), Term(1, signals.input, signals.input)]
    signs = []
    for terms, each in ((motion, signals.motion), (impulse, signals.impulse)):
        index, identity = len(unknowns), np.eye(len(each.owner))
        unknowns += [Unknown(block_sizes(each.owner), sign) for sign in (1, -1)]
        if len(identity):
            terms += [Term(index, each.w - each.z, each.w + each.z), Term(index + 1, 2 * each.w, each.z)]
            signs.append(Constraint(0 * identity, [Term(index, identity, identity)]))
    offsets = -signals.output.T @ signals.output, np.zeros((signals.input.shape[1],) * 2)
    return Program(unknowns, [Constraint(offsets[0], motion), Constraint(offsets[1], impulse), *signs])


def _sampled_duals(plant: Plant, signals: Signals, count: int) -> tuple[list[Array], list[Array]]:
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
        impulse = np.vstack([np.eye(plant.inputs), np.vstack([w[:, states:], gain @ b])[signals.impulse.kept]])
        bounds = np.abs(np.vstack([gain, np.eye(states), gain @ a])) @ size
        sums.append([motion @ motion.T, impulse @ impulse.T, bounds**2, np.sum(impulse**2, axis=1)])
    means = [np.mean(each, axis=0) for each in zip(*sums, strict=True)]
    covariances, variances = means[:2], [_deviations(variance) ** 2 for variance in means[2:]]
    for index, each in enumerate((signals.motion, signals.impulse)):
        if len(each.owner):
            room = each.z @ covariances[index] @ each.z.T - each.w @ covariances[index] @ each.w.T
            covariances.append(room * (each.owner[:, None] == each.owner))
            variances.append(((np.abs(each.z) + np.abs(each.w)) @ np.sqrt(variances[index])) ** 2)
    return covariances, variances


def _deviations(variances: Array) -> Array:
    """Return square roots, with the least positive one in place of any that is not positive."""
    return np.sqrt(np.where(variances > 0, variances, variances[variances > 0].min(initial=1.0)))
