"""One case of a sampled loop, followed exactly over one period (Chen and Francis 1995), in ball arithmetic."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise

import numpy as np
from flint import acb, acb_mat, arb

from .arithmetic import (
    INF,
    adjoint,
    balls,
    beside,
    expect,
    free,
    frobenius,
    gain_bounds,
    identity,
    quarters,
    rows,
    solve,
    split,
    squares,
    stack,
)
from .loop import MOST_SAMPLES, SAME_TIME, Loop
from .witnesses import Case

# The integrals over a step are doubled up from a part of it in which the state moves by 2^-30 of itself at most.
HALVINGS = 30


def whole_if_close(ratio: Fraction) -> Fraction:
    return Fraction(round(ratio)) if abs(ratio - round(ratio)) <= SAME_TIME * max(ratio, 1) else ratio


def ball(value: Fraction) -> arb:
    return arb(value.numerator) / value.denominator


def integrals(motion: acb_mat, output: acb_mat, noise: acb_mat, time: arb) -> tuple[acb_mat, acb_mat, arb]:
    """For dx/dt = motion x + noise n and z = output x, with unit white noise n, over that time (Van Loan 1978):

    the form in the starting state that gives the integral of |z|^2; the covariance that the noise builds up; and a
    lower bound on the integral of the variance that it gives z, which leaves out about 2^-HALVINGS of it.
    """
    size = motion.nrows()
    count = HALVINGS + math.ceil(math.log2(1 + float(frobenius(motion) * time)))

    def gramian(a: acb_mat, weight: acb_mat) -> acb_mat:
        block = stack(beside(-adjoint(a), weight), beside(acb_mat(size, size), a))
        _, corner, _, flow = quarters((block * (time / 2**count)).exp(), size)
        return adjoint(flow) * corner

    energy, covariance = gramian(motion, adjoint(output) * output), gramian(adjoint(motion), noise * adjoint(noise))
    flow, variance = (motion * (time / 2**count)).exp(), arb(0)
    for _ in range(count):
        variance, back = 2 * variance + (energy * covariance).trace().real, adjoint(flow)
        energy, covariance, flow = energy + back * energy * flow, covariance + flow * covariance * back, flow * flow
    return energy, covariance, variance


class Period:
    """The steps between the instants of one common period at which a sampler reads or a held value changes.

    The state is that of the plant, that of the law, and for each held channel its results, the latest first.
    """

    def __init__(self, loop: Loop, plant: Case, law: Case, waits: Sequence[float]) -> None:
        self.loop, self.plant, self.law = loop, plant, law
        exact = [Fraction(period) / Fraction(loop.periods[0]) for period in loop.periods]
        self.periods = [ratio.limit_denominator(MOST_SAMPLES) for ratio in exact]  # Times are in the first period.
        common = math.lcm(*(period.numerator for period in self.periods))
        close_enough = all(abs(a - b) <= SAME_TIME * max(a, 1) for a, b in zip(exact, self.periods, strict=True))
        expect(close_enough and common <= MOST_SAMPLES * min(self.periods), "the samplers have no short common period")
        self.samplers = np.repeat(np.arange(len(loop.writes)), loop.writes)
        self.held = [
            (self.periods[i], whole_if_close(Fraction(wait) / Fraction(loop.periods[i])) * self.periods[i])
            for i, wait in zip(self.samplers, waits, strict=True)
        ]
        depths = [math.ceil(wait / period) + 1 for period, wait in self.held]
        expect(sum(depths) <= MOST_SAMPLES, "a computing delay lasts too many periods")
        self.starts = (plant.states + law.states + np.cumsum([0, *depths])).tolist()
        self.size, self.length = self.starts[-1], common * arb(loop.periods[0])
        instants = {Fraction(common)} | {i * period for period in self.periods for i in range(int(common / period))}
        instants |= {(i * period + wait) % common for period, wait in self.held for i in range(int(common / period))}
        self.steps = list(pairwise(sorted(instants)))

        unforced = split(plant.matrix.transpose(), plant.states + loop.holds)[0].transpose()
        motion, self.samples, self.output = split(unforced, plant.states, loop.samples)
        self.motion = stack(motion, acb_mat(loop.holds, motion.ncols()))

    def continuous(self, time: Fraction) -> acb_mat:
        """The plant's state and the held values just after that time, in terms of the state."""
        ages = [time // period - (time - wait) // period for period, wait in self.held]
        places = [start + age for start, age in zip(self.starts, ages, strict=False)]
        return balls(np.eye(self.size)[[*range(self.plant.states), *places]])

    def sample(self, time: Fraction) -> acb_mat:
        """The state after the samplers that are due have run. Each reads what is held after that instant."""
        due = np.array([time % period == 0 for period in self.periods])
        if not due.any():
            return identity(self.size)
        loop, law, holds = self.loop, self.law, self.loop.holds
        result, state = free(holds, self.size)
        places = list(range(holds, holds + self.size))
        for j in np.flatnonzero(due[self.samplers]):
            start, end = self.starts[j : j + 2]
            places[start:end] = [j, *places[start : end - 1]]
        shifted = rows(stack(result, state), places)
        x, memory, results = split(shifted, self.plant.states, law.states)
        following, computed = split(
            law.matrix * stack(memory, self.samples * self.continuous(time) * shifted), law.states
        )
        running = loop.law_owners() if len(due) > 1 else np.zeros(law.states, int)
        memory = rows(stack(memory, following), np.arange(law.states) + law.states * due[running])
        a, b, c, d = quarters(stack(result - computed, x, memory, results), holds)
        return d - c * solve(a, b)

    def step(self, start: Fraction, end: Fraction) -> tuple[acb_mat, acb_mat, arb]:
        """The transition over a step; the plant's state and the held values at its start; and its length."""
        states, time = self.plant.states, ball(end - start) * self.loop.periods[0]
        sampled = self.sample(start)
        continuous = self.continuous(start) * sampled
        moved = split((self.motion * time).exp() * continuous, states)[0]
        return stack(moved, split(sampled, states)[1]), continuous, time

    def transition(self) -> acb_mat:
        return reduce(lambda total, step: self.step(*step)[0] * total, self.steps, identity(self.size))

    def lift(self) -> tuple[acb_mat, acb_mat, acb_mat, arb]:
        """The transition over the period, and the three `integrals`, with white noise in w."""
        states, holds = self.plant.states, self.loop.holds
        noise = split(split(self.plant.matrix, states)[0].transpose(), states + holds)[1].transpose()
        noise = stack(noise, acb_mat(holds, noise.ncols()))
        embed = balls(np.eye(self.size, states) @ np.eye(states, states + holds))
        total, variance = identity(self.size), arb(0)
        energy, covariance = acb_mat(self.size, self.size), acb_mat(self.size, self.size)
        for start, end in self.steps:
            transition, continuous, time = self.step(start, end)
            own_energy, own_covariance, own_variance = integrals(self.motion, self.output, noise, time)
            own_energy = adjoint(continuous) * own_energy * continuous
            variance += own_variance + (own_energy * covariance).trace().real
            energy += adjoint(total) * own_energy * total
            covariance = transition * covariance * adjoint(transition) + embed * own_covariance * adjoint(embed)
            total = transition * total
        return total, energy, covariance, variance


def sampled_h2(loop: Loop, plant: Case, law: Case, waits: Sequence[float]) -> arb:
    """A lower bound on the RMS of z over a period, with unit white noise in w."""
    direct = split(split(plant.at(None), loop.samples)[1].transpose(), loop.holds)[1]
    if frobenius(direct) > 0:
        return arb(INF)
    period = Period(loop, plant, law, waits)
    transition, energy, covariance, variance = period.lift()
    for power in squares(transition):  # Every term is positive, so each partial sum is a lower bound.
        if frobenius(power) < 2.0**-HALVINGS:
            break
        covariance += power * covariance * adjoint(power)
    return ((variance + (energy * covariance).trace().real) / period.length).nonnegative_part().sqrt().lower()


def sampled_gain(loop: Loop, plant: Case, law: Case, waits: Sequence[float], frequency: float) -> arb:
    """A lower bound on the RMS of z, with all its aliases, for the worst w = exp(j frequency t) of length 1."""
    if frequency == INF:  # Only what passes no state is left in the limit.
        return gain_bounds(split(split(plant.at(None), loop.samples)[1].transpose(), loop.holds)[1])[0]
    w, x, v = free(loop.inputs, plant.states, loop.holds)  # The sinusoid is made by further states.
    driven = Case(stack(w * acb(0, frequency), plant.matrix * stack(x, v, w)), loop.inputs + plant.states, None)
    period = Period(loop, driven, law, waits)
    transition, energy, _, _ = period.lift()
    _, _, forcing, own = quarters(transition, loop.inputs)
    turn = acb(0, frequency * period.length).exp()
    steady = stack(identity(loop.inputs), solve(identity(own.nrows()) * turn - own, forcing))
    power = adjoint(steady) * energy * steady * (1 / period.length)
    return gain_bounds(power)[0].nonnegative_part().sqrt().lower()
