"""Tune the controller of `isolation_platform` for the whole ranges and the true delays, on frequency responses alone.

A *sample* is one case of the platform, at one speed and one frequency. The open plant's response there does not depend
on the controller, so it is computed once, and a step of the descent costs only products of 6x6 matrices. Descents
alternate with searches for worse samples. Nothing here is a proof, and stability is only inherited from the start,
by steps that keep the sensitivity bounded: `sdtlib verify` decides.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
from isolation_law import PASSIVE, band_pass, polynomials, shares

from sdtlib.certificate.family import Family

HZ = 2 * np.pi
DROP = 10 ** (np.repeat([20, 10], 3) / 20)
AIMS = {"attenuation": 1.0, "amplification": 2.0, "effort": 1.0}
"""The descent lowers the largest ratio of a gain to its aim, which is the thesis's limit."""
STRETCH = 1.2
"""Scalings bound these gains at about what they reach on ranges this much wider, so the tuning is for those."""
SQUARINGS = 6
"""The largest gain is smoothed to the norm of order 2^(SQUARINGS + 1) of all singular values in all samples."""
REACH = 0.3, 0.03
"""How far the first and the last descent may move each value, in its scale. Far away, the samples say little."""


class Samples(NamedTuple):
    """`cases` has each parameter, with its range as -1 to 1, and `plants` go from the voltages to the true wrench."""

    frequencies: np.ndarray
    speeds: np.ndarray
    cases: np.ndarray
    plants: np.ndarray

    def take(self, chosen):
        return Samples(*(part[chosen] for part in self))


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


class Plant:
    """The platform with no controller. A case holds the parameters of its LFT, the six delays and the cells' depth."""

    def __init__(self, model):
        delays, depth = model.parameters["delay_1"], model.parameters["cell_depth"]
        self.delay, self.delay_radius = delays.nominal, np.ptp(delays.range) / 2
        self.speed_range = model.parameters["wheel_speed"].range
        self.misreading = np.zeros((6, 6))
        self.misreading[[4, 3], [0, 1]] = np.ptp(depth.range) / 2 * np.array([1, -1])
        held = {name: 0 for name in model.tunables if name.endswith("_gain")}
        held |= {f"delay_{index}": self.delay for index in range(1, 7)} | {"cell_depth": depth.nominal}
        family = Family.of(model.system("voltage", "transmitted"), held)
        matrix, self.order, self.members = family.over(family.ranges()).matrix, family.order, family.sizes
        self.speed_index = [variable.name for variable in family.variables].index("wheel_speed")
        self.size = len(family.sizes) + 7
        is_state = np.isin(np.arange(len(matrix)), self.order + np.arange(family.states))
        self.a, basis = scipy.linalg.schur(matrix[is_state][:, is_state], output="complex")
        self.b, self.c = adjoint(basis) @ matrix[is_state][:, ~is_state], matrix[~is_state][:, is_state] @ basis
        self.d = matrix[~is_state][:, ~is_state]

    def at_frequency(self, frequency):
        resolvent = 1j * frequency * np.eye(len(self.a)) - self.a
        return self.c @ scipy.linalg.solve_triangular(resolvent, self.b, check_finite=False) + self.d

    def response(self, matrix, frequency, case):
        """Return the response, and the two factors of its slope by each channel of the LFT."""
        n, delta = self.order, np.repeat(case[:-7], self.members)
        factors = scipy.linalg.lu_factor(np.eye(n) - matrix[:n, :n] * delta, check_finite=False)
        right, reading = scipy.linalg.lu_solve(factors, matrix[:n, n:]), matrix[n:, :n] * delta
        left = matrix[n:, :n] + scipy.linalg.lu_solve(factors, reading.T, trans=1).T @ matrix[:n, :n]
        # The LFT holds Padé's approximation of the nominal delay, for which the true one is put in.
        pade = (2 - 1j * frequency * self.delay) / (2 + 1j * frequency * self.delay)
        late = np.exp(-1j * frequency * (self.delay + self.delay_radius * case[-7:-1])) / pade
        return (matrix[n:, n:] + reading @ right) * late, left, right * late


class Loop:
    """The closed loop in each sample. `weighted` has the responses of the three AIMS, each over its aim."""

    def __init__(self, plant, law, samples):
        (numerator, denominator), s = law, 1j * samples.frequencies[:, None]
        self.plants, tone = samples.plants, band_pass(s, samples.speeds[:, None])
        self.powers = s ** np.arange(len(denominator))
        terms = self.powers[:, : numerator.shape[1]]
        self.terms, self.below = np.c_[terms, terms * samples.speeds[:, None]], self.powers @ denominator
        self.factor = (tone / self.below)[:, :, None]
        self.demand = self.factor * (self.terms @ numerator.reshape(-1, 36)).reshape(-1, 6, 6)
        self.law = -shares() @ self.demand
        self.cells = np.eye(6) + samples.cases[:, -1, None, None] * plant.misreading
        self.control = self.law @ self.cells
        self.sensitivity = np.linalg.inv(np.eye(6) - self.plants @ self.control)
        effort = (s + 20 * 0.3 * HZ) / (s + 0.3 * HZ) * (20 * s + 3000 * HZ) / (s + 3000 * HZ) / 10  # Equation 2.71.
        rows = np.broadcast_arrays(np.abs(tone) * DROP / PASSIVE, 1 / PASSIVE, np.abs(effort))
        self.weights = np.array([row[:, :, None] * PASSIVE / aim for row, aim in zip(rows, AIMS.values(), strict=True)])
        self.weighted = self.weights * np.array([self.sensitivity, self.sensitivity, self.control @ self.sensitivity])

    def gains(self):
        return np.sqrt(np.linalg.eigvalsh(self.weighted @ adjoint(self.weighted))[..., -1])

    def slopes(self, by_weighted):
        """From the slopes of some figure by `weighted`, return those by `plants` and by `control`."""
        first, second, by_voltage = by_weighted * self.weights
        back = adjoint(self.sensitivity)
        by_loop = back @ (first + second + adjoint(self.control) @ by_voltage) @ back
        return by_loop @ adjoint(self.control), adjoint(self.plants) @ by_loop + by_voltage @ back


def smooth_peak(loop):
    """Return the logarithm of the smoothed largest gain, and its slopes by the coefficients of the law."""
    squares = (np.abs(loop.weighted) ** 2).sum(axis=(2, 3))
    unit = squares.max()
    matters = squares > unit / 8  # The largest squared gain is at least unit / 6, so the others add next to nothing.
    slope = loop.weighted[matters] / unit
    power = slope @ adjoint(loop.weighted[matters])
    for _ in range(SQUARINGS):
        slope, power = power @ slope, power @ power
    total, by_weighted = np.einsum("nii", power).real.sum(), np.zeros_like(loop.weighted)
    by_weighted[matters] = slope / total
    by_demand = (-shares().T @ loop.slopes(by_weighted)[1] @ adjoint(loop.cells)).conj()
    by_numerator = loop.terms.T @ (by_demand * loop.factor).reshape(-1, 36)
    by_denominator = -loop.powers.T @ ((by_demand * loop.demand).sum(axis=2) / loop.below)
    peak = np.log(total) / 2 ** (SQUARINGS + 1) + np.log(unit) / 2
    return peak, np.concatenate([by_numerator, by_denominator], axis=None).real


def descend(plant, samples, values, scales, ranges, reach):
    """Lower the smoothed peak. A value with a scale moves in steps of it, and any other by ratios."""
    names = list(scales)
    start, scale = np.array([values[name] for name in names]), np.array([scales[name] or 0 for name in names])

    def moved(step):
        return values | dict(zip(names, np.where(scale, start + scale * step, start * np.exp(step)), strict=True))

    def coefficients(step):
        return np.concatenate(polynomials(moved(step)), axis=None)

    def figure(step):
        peak, slopes = smooth_peak(Loop(plant, polynomials(moved(step)), samples))
        changes = np.array([coefficients(step + 1e-6 * unit) for unit in np.eye(len(step))]) - coefficients(step)
        return peak, changes @ slopes / 1e-6

    ends = [np.clip([moved(step)[name] for name in names], *ranges) for step in (-reach, reach)]
    low, high = (
        [(end - at) / unit if unit else np.log(end / at) for end, at, unit in zip(side, start, scale, strict=True)]
        for side in ends
    )
    bounds, options = scipy.optimize.Bounds(low, high), {"maxiter": 40, "ftol": 1e-5}
    return moved(scipy.optimize.minimize(figure, 0 * start, jac=True, method="SLSQP", bounds=bounds, options=options).x)


def ascend(plant, law, frequencies, speeds, cases, aims):
    """Raise one of the gains at each speed and frequency. Each parameter has its own step, halved when it turns."""
    cases[:, plant.speed_index] = np.interp(speeds, plant.speed_range, [-1, 1])
    matrices, each = [plant.at_frequency(frequency) for frequency in frequencies], np.arange(len(aims))
    best = Samples(frequencies, speeds, cases.copy(), np.zeros((len(aims), 6, 6), complex))
    limits = np.where(np.arange(plant.size) == plant.speed_index, 1, STRETCH)
    highest, steps, signs = np.zeros(len(aims)), np.ones(cases.shape), np.zeros(cases.shape)
    for _ in range(6):
        plants, left, right = map(np.array, zip(*map(plant.response, matrices, frequencies, cases), strict=True))
        loop = Loop(plant, law, Samples(frequencies, speeds, cases, plants))
        outputs, gains, inputs = np.linalg.svd(loop.weighted[aims, each])
        rose = gains[:, 0] > highest
        highest[rose], best.cases[rose], best.plants[rose] = gains[rose, 0], cases[rose], plants[rose]
        by_weighted = np.zeros_like(loop.weighted)
        by_weighted[aims, each] = outputs[:, :, :1] @ inputs[:, :1]
        by_plant, by_control = loop.slopes(by_weighted)
        by_channel = (right @ adjoint(by_plant) * left.swapaxes(1, 2)).sum(axis=2).real
        by_parameter = np.add.reduceat(by_channel, np.cumsum([0, *plant.members[:-1]]), axis=1)
        by_parameter[:, plant.speed_index] = 0
        by_delay = (by_plant.conj() * plants).sum(axis=1).imag
        by_depth = ((adjoint(loop.law) @ by_control).real * plant.misreading).sum(axis=(1, 2))
        signs, before = np.sign(np.c_[by_parameter, by_delay, by_depth]), signs
        steps = np.minimum(steps * np.where(signs * before < 0, 0.5, 1.2), 2)
        cases = np.clip(cases + steps * signs, -limits, limits)
    return best


def random_starts(plant, random, count):
    """Most are near the speed. The rest cover the isolator's modes, those of the bearings, and the roll-off."""

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    slowest, fastest = plant.speed_range
    speeds = np.clip(spread(0.9 * slowest, 1.15 * fastest), slowest, fastest)  # So the ends themselves are drawn.
    aims = random.choice(3, count, p=[0.25, 0.65, 0.1])
    near = speeds * np.exp(random.normal(size=count) * np.where(aims == 0, 0.03, 0.15))
    region = np.where(aims == 0, 0, random.choice(4, count, p=[0.4, 0.17, 0.4, 0.03]))
    frequencies = np.choose(region, [near, spread(3, 900), spread(800, 3500), spread(4000, 1e5)])
    return frequencies, speeds, random.uniform(-1, 1, (count, plant.size)), aims


def nearby_starts(plant, random, samples, aims):
    """Move speeds by about 3 %. A frequency near the speed goes with it, and moves less the nearer it is."""
    speeds = np.clip(samples.speeds * np.exp(0.03 * random.normal(size=len(aims))), *plant.speed_range)
    distance = np.abs(np.log(samples.frequencies / samples.speeds))
    shift = np.exp(random.normal(size=len(aims)) * np.minimum(0.003 + 0.15 * distance, 0.02))
    return (
        samples.frequencies * np.where(distance < 0.5, speeds / samples.speeds, 1) * shift,
        speeds,
        samples.cases,
        aims,
    )


def leaders(gains, samples, count, each=1):
    """Return the aims and samples of the highest gains, with at most `each` for an aim in a cell of the plane.

    Cells span 12 % of the speed. They span about 1.5 % of the frequency at the speed, and 20 % far from it.
    """
    offset = np.log(samples.frequencies / samples.speeds)
    cells = np.c_[np.log(samples.speeds) / 0.12, 2 * np.arcsinh(offset / 0.03) + 4 * offset].round().tolist()
    seen, chosen = {}, []
    for aim, index in zip(*np.unravel_index(np.argsort(-gains, axis=None, kind="stable"), gains.shape), strict=True):
        key = (aim, *cells[index])
        seen[key] = seen.get(key, 0) + 1
        if seen[key] <= each:
            chosen.append((aim, index))
    return np.array(chosen[:count]).T


def tune(model, start, scales, rounds):
    """Return the values after so many searches and descents, and print the highest gains that each search knows."""
    plant, random, values = Plant(model), np.random.default_rng(0), start
    ranges = np.array([model.tunables[name].range for name in scales]).T
    samples = ascend(plant, polynomials(values), *random_starts(plant, random, 900))
    for reach in np.linspace(*REACH, rounds):
        values = descend(plant, samples, values, scales, ranges, reach)
        law = polynomials(values)
        aims, worst = leaders(Loop(plant, law, samples).gains(), samples, 250)
        starts = random_starts(plant, random, 300), nearby_starts(plant, random, samples.take(worst), aims)
        found = ascend(plant, law, *map(np.concatenate, zip(*starts, strict=True)))
        samples = Samples(*map(np.concatenate, zip(samples, found, strict=True)))
        gains = Loop(plant, law, samples).gains()
        print(*(f"{name} {aim * row.max():.3f}" for (name, aim), row in zip(AIMS.items(), gains, strict=True)))
        samples = samples.take(np.union1d(leaders(gains, samples, 1400, 5)[1], leaders(gains, samples, 1600)[1]))
    return values
