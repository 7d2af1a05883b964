"""Seeded uncertain systems, each with a separate NumPy function that gives its matrices at any parameter values."""

import itertools

import numpy as np

import sdtlib as sdt


def resonant_loop(seed, damping=0.02, spread=0.0):
    """Modes of uncertain frequency and participation under collocated feedback, which keeps them stable.

    The states and signals are scaled by powers of ten up to `spread`.
    """
    random = np.random.default_rng(seed)
    modes, channels = random.integers(1, 3), random.integers(1, 3)
    frequencies = 10 ** random.uniform(-1, 1.5, modes)
    parameters = [
        sdt.Parameter(f"w{i}", w, range=(0.85 * w, random.uniform(1.05, 1.3) * w)) for i, w in enumerate(frequencies)
    ]
    parameters += [
        sdt.Parameter("gain", 1.0, percent=30),
        sdt.Parameter("angle", 0.3, range=(-1, random.uniform(0.5, 4))),
    ]
    shapes, seen = random.normal(size=(2, modes, 2))
    feedback = damping * frequencies.min() * random.uniform(0, 2)
    states, signals = 10 ** random.uniform(-spread, spread, 2 * modes), 10 ** random.uniform(-spread, spread, 2)

    def matrices(v, cos=np.cos, sin=np.sin):
        w = np.diag(np.array([v[f"w{i}"] for i in range(modes)]))
        turned = shapes @ np.array([[cos(v["angle"]), -sin(v["angle"])], [sin(v["angle"]), cos(v["angle"])]])
        a = np.block([[0 * np.eye(modes), w], [-w, -2 * damping * w - feedback * v["gain"] * (shapes @ shapes.T)]])
        b, c = np.vstack([0 * shapes, turned])[:, :channels], np.hstack([seen.T, 0 * seen.T])[:channels]
        return (
            a * states / states[:, None],
            b / states[:, None] * signals[0],
            c * states * signals[1],
            0 * np.eye(channels),
        )

    return sdt.ss(*matrices({p.name: p for p in parameters}, sdt.cos, sdt.sin)), matrices


def polynomial_system(seed, size=0.3):
    """A dense system whose state matrix is quadratic in three parameters; for a large `size` it can be unstable."""
    random = np.random.default_rng(seed)
    n = random.integers(2, 5)
    base = random.normal(size=(n, n))
    base -= (np.linalg.eigvals(base).real.max() + random.uniform(0.3, 1)) * np.eye(n)
    terms = [size * np.outer(*random.normal(size=(2, n))) / np.sqrt(n) for _ in range(4)]
    b, c, d = random.normal(size=(n, 2)), random.normal(size=(2, n)), 0.3 * random.normal(size=(2, 2))
    parameters = [sdt.Parameter(name, random.uniform(-0.5, 0.5), range=(-1, 1)) for name in "pqr"]

    def matrices(v):
        factors = [v["p"], v["q"], v["p"] * v["r"], 1 - 2 * v["q"] * v["q"]]
        return base + sum(term * factor for term, factor in zip(terms, factors, strict=True)), b, c, d

    return sdt.ss(*matrices({p.name: p for p in parameters})), matrices


def samples(system, count, seed=0):
    """Yield all corners of the ranges, then random points."""
    random = np.random.default_rng(seed)
    ranges = {name: parameter.range for name, parameter in system.parameters.items()}
    yield from (dict(zip(ranges, corner, strict=True)) for corner in itertools.product(*ranges.values()))
    yield from ({name: random.uniform(*bounds) for name, bounds in ranges.items()} for _ in range(count))


def gains(matrices, frequencies):
    a, b, c, d = matrices
    resolvents = 1j * np.minimum(frequencies, 1e200)[:, None, None] * np.eye(len(a)) - a
    return np.linalg.norm(c @ np.linalg.solve(resolvents, b) + d, 2, axis=(1, 2))


def peak(matrices):
    """Return the largest gain on a grid that is dense around each pole, or infinity if a pole is unstable."""
    poles = np.linalg.eigvals(matrices[0])
    if poles.real.max() >= 0:
        return np.inf
    near = np.abs(poles.imag[:, None] + poles.real[:, None] * np.linspace(-2, 2, 21)).ravel()
    return gains(matrices, np.r_[0, near, np.geomspace(1e-2, 1e3, 60), np.inf]).max()
