"""Times `mu_curve` against Slycot's ab13md and dkpy's bisection, on the structures that they support.

The systems are random, with lightly damped modes and badly scaled channels. Times are CPU seconds on one BLAS thread.
`mu_curve` does the whole sweep, from the uncertain system. The peers, at their default settings, are handed the
responses, and get evenly spread points of the sweep until their time is used, since one point can take them a minute.
"excess" is the most by which our upper bound exceeds theirs. Give sizes as arguments to run only those.
"""

import sys
import time
import warnings

import control
import dkpy
import numpy as np
import slycot

import sdtlib as sdt
from sdtlib.common.budget import one_thread
from sdtlib.lft.normalized import UncertaintyBlock
from sdtlib.lft.system import NormalizedLft

SIZES = 4, 16, 32, 64
FREQUENCIES = np.geomspace(0.1, 10, 40)
ORDER = np.argsort((np.arange(len(FREQUENCIES)) * 0.618 + 0.6) % 1)
PEER_SECONDS = 1.0
LARGEST_FOR_DKPY = 16
TIGHT = 1e-6


def structures(size):
    """Give the number of real scalars, and the sizes of the complex blocks."""
    yield "complex scalars", 0, [1] * size
    if size > 4:
        yield "4 full blocks", 0, [size // 4] * 4
    yield "mixed", size // 2, [2] * (size // 4)


def random_system(reals, blocks):
    size = reals + sum(blocks)
    random = np.random.default_rng(size)
    modes = np.geomspace(0.3, 5, size // 2 + 2)
    a = np.kron(np.diag(modes), [[-0.05, 1], [-1, -0.05]])
    scale = np.r_[np.repeat(np.exp(random.normal(size=reals + len(blocks))), [1] * reals + blocks), 1]
    b, c, d = (random.normal(size=shape) for shape in ((len(a), size + 1), (size + 1, len(a)), (size + 1, size + 1)))
    plant = control.ss(a, b * scale / size, c / scale[:, None] / 10, d * scale / scale[:, None] / size / 10)
    parts = [UncertaintyBlock(f"a{index:02}", "real", 1, 0.0, (-1.0, 1.0)) for index in range(reals)]
    parts += [UncertaintyBlock(f"b{index:02}", "dynamics", 1, shape=(n, n)) for index, n in enumerate(blocks)]
    return NormalizedLft(plant, parts).system()


def sweep(system, **options):
    start = time.process_time()
    return sdt.mu_curve(system, FREQUENCIES, **options), (time.process_time() - start) / len(FREQUENCIES)


def peer(function, responses):
    """Return the bounds at the first points of ORDER, and the time of each."""
    start, bounds = time.process_time(), []
    while len(bounds) < len(ORDER) and time.process_time() < start + PEER_SECONDS:
        bounds.append(function(responses[ORDER[len(bounds)]]))
    return np.array(bounds), (time.process_time() - start) / len(bounds)


def compare(title, system):
    form = system.export()
    sizes, kinds = np.array([(block.shape[0], 1 if block.kind == "real" else 2) for block in form.blocks]).T
    responses = [form.M(1j * frequency)[:-1, :-1] for frequency in FREQUENCIES]
    peers = {"ab13md": lambda matrix: slycot.ab13md(matrix, sizes, kinds)[0]}
    if kinds.min() == 2 and sizes.sum() <= LARGEST_FOR_DKPY:
        blocks, solver = [dkpy.ComplexFullBlock(int(n), int(n)) for n in sizes], dkpy.SsvLmiBisection(n_jobs=None)
        peers["dkpy"] = lambda matrix: solver.compute_ssv(matrix[:, :, None], blocks)[0][0]
    runs = sweep(system, upper_only=True), sweep(system, upper_only=True, tolerance=TIGHT), sweep(system)
    both = runs[-1][0]
    gap = np.median(both.upper / both.lower - 1)
    for name, function in peers.items():
        bounds, seconds = peer(function, responses)
        ratios = " | ".join(f"{seconds / own:.1f}" for _, own in runs)
        excess = max((curve.upper[ORDER[: len(bounds)]] / bounds - 1).max() for curve, _ in runs)
        row = (
            f"| {title} | {1e3 * runs[0][1]:.1f} | {1e3 * runs[-1][1]:.1f} | {100 * gap:.1f} % | {name} ({len(bounds)})"
        )
        print(f"{row} | {ratios} | {excess:.0e} |", flush=True)


def main():
    warnings.simplefilter("ignore")
    sweep(random_system(0, [1, 1]))
    print(
        "| Size, structure | Upper, ms a point | Both bounds, ms | Median gap | Peer (points) "
        f"| Times as fast: upper | at {TIGHT:g} | both | Excess |\n" + "|---" * 9 + "|"
    )
    for size in map(int, sys.argv[1:] or SIZES):
        for name, reals, blocks in structures(size):
            compare(f"{size}, {name}", random_system(reals, blocks))


if __name__ == "__main__":
    with one_thread():
        main()
