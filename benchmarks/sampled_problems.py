"""Seeded sampled loops, and their exact answers from SciPy alone: no code of sdtlib computes any of them.

Each is a rigid body with two modes, one on each side of the Nyquist frequency, a lagging actuator and a filtered
sensor, under a digital lead. The inertia and the modes' frequencies are uncertain, and so is
the computing delay of some.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.signal

import sdtlib as sdt


@dataclass(frozen=True)
class Problem:
    period: float
    ranges: dict
    """Of "inertia", "low", "high" and "delay": the lowest and the highest value, which may be the same."""
    dampings: tuple
    residues: tuple
    actuator: float
    sensor: float
    numerator: tuple
    denominator: tuple
    method: str

    @property
    def nominal(self):
        return {name: (low + high) / 2 for name, (low, high) in self.ranges.items()}

    def grid(self, points):
        """Return the cases of a grid, with `points` values for each mode and a few for the others."""
        counts = {"inertia": 2, "delay": 3, "low": points, "high": points}
        axes = [np.linspace(low, high, counts[name] if low < high else 1) for name, (low, high) in self.ranges.items()]
        return [dict(zip(self.ranges, values, strict=True)) for values in itertools.product(*axes)]


def make(seed):
    random = np.random.default_rng(seed)
    period = 10 ** random.uniform(-2, 0)
    nyquist = math.pi / period
    crossover = nyquist * 10 ** random.uniform(-1.7, -0.9)

    def spread(value, share):
        return value * (1 - share), value * (1 + share)

    delay = period * random.choice([0, random.uniform(0.1, 0.9), 1, random.uniform(1, 1.5)])
    ranges = {
        "inertia": spread(1.0, random.choice([0, 0.1])),
        "low": spread(nyquist * random.uniform(0.4, 0.95), random.uniform(0.01, 0.1)),
        "high": spread(nyquist * random.uniform(1.05, 4.5), random.uniform(0.01, 0.05)),
        "delay": spread(delay, random.choice([0, 0, 0.2])),
    }
    dampings = tuple(10 ** random.uniform(-2.5, -1.5, 2))
    residues = tuple(random.choice([-1, 1], 2) * 10 ** random.uniform([-1.7, -1.3], [-0.3, 0.8]))
    gain, lead = crossover**2 / 3, crossover / 3
    numerator, denominator = (gain / lead, gain), (1 / (crossover * random.uniform(3, 10)), 1.0)
    actuator, sensor = nyquist * 10 ** random.uniform(0, 1, 2)
    method = str(random.choice(["tustin", "tustin", "zoh", "backward"]))
    return Problem(period, ranges, dampings, residues, actuator, sensor, numerator, denominator, method)


def model_of(problem, requirements):
    s, values = sdt.s, {}
    for name, (low, high) in problem.ranges.items():
        values[name] = sdt.Parameter(name, (low + high) / 2, range=(low, high)) if low < high else float(low)
    blocks = {
        "torque": sdt.Transfer(input="law + d", value=problem.actuator / (s + problem.actuator)),
        "rigid": sdt.Transfer(input="torque", value=1 / (values["inertia"] * s**2)),
        "sensor": sdt.Transfer(input="angle + noise", value=problem.sensor / (s + problem.sensor)),
        "law": sdt.SampledController(
            input="-sensor",
            value=sdt.tf(problem.numerator, problem.denominator),
            period=problem.period,
            delay=values["delay"],
            method=problem.method,
        ),
    }
    for name, damping, residue in zip(("low", "high"), problem.dampings, problem.residues, strict=True):
        rate = values[name]
        mode = sdt.ss([[0, rate], [-rate, -2 * damping * rate]], [[0], [1]], [[residue / problem.nominal[name], 0]], 0)
        blocks[f"{name}_mode"] = sdt.Transfer(input="torque", value=mode)
    signals = {"angle": "rigid + low_mode + high_mode"}
    requirements = {name: sdt.Requirement(**keys) for name, keys in requirements.items()}
    return sdt.Model(blocks, inputs={"d": 1, "noise": 1}, signals=signals, requirements=requirements)


def plant(problem, case):
    """Return A, the columns of the torque and of the noise, and the rows of the sensor and of the angle."""
    a, angle = np.zeros((8, 8)), np.zeros(8)
    a[0, 0], a[1, 2], a[2, 0], angle[1] = -problem.actuator, 1, 1 / case["inertia"], 1
    for first, name, damping, residue in zip((3, 5), ("low", "high"), problem.dampings, problem.residues, strict=True):
        a[first : first + 2, first : first + 2] = case[name] * np.array([[0, 1], [-1, -2 * damping]])
        a[first + 1, 0], angle[first] = 1, residue / problem.nominal[name]
    a[7] = problem.sensor * (angle - np.eye(8)[7])
    return a, problem.actuator * np.eye(8)[0], problem.sensor * np.eye(8)[7], np.eye(8)[7], angle


def law(problem):
    rule = {"tustin": "bilinear", "zoh": "zoh", "backward": "backward_diff"}[problem.method]
    continuous = scipy.signal.tf2ss(problem.numerator, problem.denominator)
    return [part.item() for part in scipy.signal.cont2discrete(continuous, problem.period, rule)[:4]]


def hold(a, b, time):
    """Return the state's transition over a time, and the effect of an input that is held for it."""
    whole = scipy.linalg.expm(np.block([[a, b[:, None]], [np.zeros(len(a) + 1)]]) * time)
    return whole[:-1, :-1], whole[:-1, -1]


def spectral_radius(problem, case, factor=1.0, extra_delay=0.0):
    """Return that of the loop, with a factor and a further delay on the law's output (Åström and Wittenmark 1997)."""
    a, b, _, sensor, _ = plant(problem, case)
    whole, part = divmod(case["delay"] + extra_delay, problem.period)
    (first, early), (second, late) = hold(a, b, part), hold(a, b, problem.period - part)
    ak, bk, ck, dk = law(problem)
    # The states are the plant's, the law's, and the past results, the latest first.
    size = 10 + int(whole)
    results = np.vstack([factor * np.r_[-dk * sensor, ck, np.zeros(size - 9)], np.eye(size)[9:]])
    step = np.zeros((size, size), results.dtype)
    step[:8, :8], step[8, :9], step[9:] = second @ first, np.r_[-bk * sensor, ak], results[:-1]
    step[:8] += np.outer(late, results[-2]) + np.outer(second @ early, results[-1])
    return np.abs(np.linalg.eigvals(step)).max()


def responses(problem, case, frequencies, aliases=300):
    """Return, for inputs at these frequencies, the squared RMS of the angle from the torque and from the noise."""
    period, (ak, bk, ck, dk) = problem.period, law(problem)
    s = 1j * (np.asarray(frequencies)[:, None] + 2 * math.pi / period * np.arange(-aliases, aliases + 1))
    modes = sum(
        residue * case[name] / problem.nominal[name] / (s**2 + 2 * damping * case[name] * s + case[name] ** 2)
        for name, damping, residue in zip(("low", "high"), problem.dampings, problem.residues, strict=True)
    )
    body = problem.actuator / (s + problem.actuator) * (1 / (case["inertia"] * s**2) + modes)
    filters, z = problem.sensor / (s + problem.sensor), np.exp(s[:, aliases] * period)
    held = body * np.exp(-s * case["delay"]) * (1 - 1 / z[:, None]) / (s * period)
    controller = ck * bk / (z - ak) + dk
    terms = held * (-controller / (1 + controller * (held * filters).sum(axis=1)) * filters[:, aliases])[:, None]
    from_torque = terms * body[:, aliases, None]
    from_torque[:, aliases] += body[:, aliases]
    return np.sum(np.abs(from_torque) ** 2, axis=1), np.sum(np.abs(terms) ** 2, axis=1)


def simulated_noise(problem, case, periods, seed, steps=16):
    """Return the RMS of the angle in a run with unit white noise at the sensor, and its standard error."""
    a, b, noise, sensor, angle = plant(problem, case)
    random, (ak, bk, ck, dk), step = np.random.default_rng(seed), law(problem), problem.period / steps
    late, part = divmod(case["delay"], step)
    (first, early), (second, after) = hold(a, b, part), hold(a, b, step - part)
    move, early = second @ first, second @ early
    # The noise drives only the sensor's own state, so its exact effect over a step has one entry.
    kick = noise * math.sqrt(-math.expm1(-2 * problem.sensor * step) / (2 * problem.sensor))
    runs, late = 64, int(late)
    x, memory, results = np.zeros((runs, 8)), np.zeros(runs), np.zeros((periods * steps + late + steps + 1, runs))
    squares = np.zeros(runs)
    for now in range(periods * steps):
        if now % steps == 0:
            sample = -x @ sensor
            results[now + late + 1 : now + late + 1 + steps], memory = (
                ck * memory + dk * sample,
                ak * memory + bk * sample,
            )
        x = x @ move.T + np.outer(results[now], early) + np.outer(results[now + 1], after)
        x += np.outer(random.standard_normal(runs), kick)
        if now >= periods * steps // 4:
            squares += (x @ angle) ** 2
    variances = squares / (periods * steps - periods * steps // 4)
    return math.sqrt(variances.mean()), variances.std() / math.sqrt(runs * variances.mean()) / 2
