"""Verifies seeded sampled loops, and compares every verdict, bound and witness with exact answers.

    python benchmarks/sampled_loops.py [COUNT [FIRST_SEED]]

Each loop must have a gain margin of 3 dB and a phase margin of 15 degrees. Every fourth also has its peak gain, its
noise and its delay margin bounded. A bound is false if a case of a fine grid breaks it, and a witness is false if it
does not do what is claimed. The exit status is 1 if anything is false, or if `check` rejects a result.
Each loop's figures go to standard error.
"""

import collections
import math
import sys
import tempfile
import time

import numpy as np
import sampled_problems as exact

import sdtlib as sdt

SECONDS = 60
OUTCOMES = ("met", "violated", "unstable", "undecided")
LIMITS = {
    "gain": {"margin": "gain", "at": "law", "limit": "3 dB"},
    "phase": {"margin": "phase", "at": "law", "limit": "15 deg"},
}
OTHERS = {
    "delay": {"margin": "delay", "at": "law"},
    "peak": {"norm": "hinf", "inputs": "d", "outputs": "angle"},
    "noise": {"norm": "h2", "inputs": "noise", "outputs": "angle"},
}


def changes(kind, size):
    """Return the arguments of `spectral_radius` for the changes of a kind and a size."""
    if kind == "delay":
        return [{"extra_delay": size}]
    return [{"factor": f} for f in ((size, 1 / size) if kind == "gain" else np.exp([1j * size, -1j * size]))]


def margin_faults(problem, kind, verdict, grid):
    least = 1.0 if kind == "gain" else 0.0
    if least < verdict.lower < math.inf:
        for size in (verdict.lower, (least + verdict.lower) / 2):
            if any(exact.spectral_radius(problem, case, **c) >= 1 for case in grid for c in changes(kind, size)):
                yield f"false {kind} margin"
    if verdict.upper < math.inf:
        worst = problem.nominal | verdict.worst
        if all(exact.spectral_radius(problem, worst, **c) < 1 for c in changes(kind, verdict.upper * (1 + 1e-5))):
            yield f"false witness of the {kind} margin"


def norm_faults(problem, verdicts, grid):
    nyquist, peak, noise = math.pi / problem.period, verdicts["peak"], verdicts["noise"]
    frequencies = nyquist * np.r_[np.geomspace(1e-3, 0.3, 150), np.linspace(0.3, 6, 900) + 1e-4]
    if (
        max(exact.responses(problem, case, frequencies, 8)[0].max() for case in grid[:: len(grid) // 12 + 1])
        > peak.upper**2
    ):
        yield "false peak gain"
    reached = exact.responses(problem, problem.nominal | peak.worst, [max(peak.frequency, 1e-5 * nyquist)])[0][0]
    if abs(math.sqrt(reached) / peak.lower - 1) > 1e-4:
        yield "false witness of the peak gain"
    simulated, error = exact.simulated_noise(problem, problem.nominal | noise.worst, 1500, seed=0)
    # A slow or barely damped mode has not built up in a run of this length, which can only lower its figure.
    has_settled = exact.spectral_radius(problem, problem.nominal | noise.worst) ** 375 < 0.1
    if simulated - 5 * error > noise.upper or (has_settled and abs(simulated - noise.lower) > 5 * error):
        yield "false noise"


def examine(seed, seconds=SECONDS, points=15):
    """Return the verdicts of a loop, and what is false in them."""
    problem = exact.make(seed)
    model = exact.model_of(problem, LIMITS | (OTHERS if seed % 4 == 0 else {}))
    result = sdt.verify(model, time_limit=seconds)
    verdicts, grid, faults = result.requirements, problem.grid(points), []
    for name, verdict in verdicts.items():
        if verdict.stable is False:
            if exact.spectral_radius(problem, problem.nominal | verdict.worst) < 1:
                faults.append("false instability")
        elif verdict.is_margin:
            faults += margin_faults(problem, name, verdict, grid)
    if any(v.stable for v in verdicts.values()) and max(exact.spectral_radius(problem, case) for case in grid) >= 1:
        faults.append("false stability")
    if "peak" in verdicts and verdicts["peak"].stable is not False and verdicts["noise"].stable is not False:
        faults += norm_faults(problem, verdicts, grid)
    with tempfile.TemporaryDirectory() as folder:
        sdt.save_result(folder, result)
        faults += [f"{name} is rejected: {why}" for name, why in sdt.check(model, folder).rejections.items()]
    return verdicts, faults


def main(count=200, first=0):
    outcomes, gaps, seconds, false_loops = collections.Counter(), collections.defaultdict(list), [], 0
    for seed in range(first, first + count):
        start = time.process_time()
        verdicts, faults = examine(seed)
        seconds.append(time.process_time() - start)
        statuses = {verdicts[name].status for name in LIMITS}
        is_unstable = any(verdict.stable is False for verdict in verdicts.values())
        outcome = next(each for each in ("undecided", "violated", "met") if each in statuses)
        outcomes["unstable" if is_unstable and outcome == "violated" else outcome] += 1
        for name, verdict in verdicts.items():
            if not is_unstable and (verdict.upper < math.inf or not verdict.is_margin):
                gaps[name].append(verdict.upper / verdict.lower - 1 if verdict.lower else math.inf)
        false_loops += bool(faults)
        figures = ", ".join(f"{name} {v.lower:.4g} to {v.upper:.4g}" for name, v in verdicts.items())
        line = "unstable" if is_unstable else f"{outcome}: {figures}"
        print(seed, f"{seconds[-1]:.0f} s", line, *faults, file=sys.stderr, flush=True)
    print(f"{count} loops:", ", ".join(f"{outcomes[name]} {name}" for name in OUTCOMES))
    print(f"{false_loops} with a false verdict, bound or witness, or a rejected certificate")
    print(f"median time for a loop, with its check and its exact answers: {np.median(seconds):.1f} s")
    for name in LIMITS | OTHERS:
        if found := gaps[name]:
            shares = f"{np.mean(np.array(found) < 0.05):.0%} below 5%, {np.mean(np.isinf(found)):.0%} infinite"
            print(f"gaps of {name}, in {len(found)} stable loops: median {np.median(found):.1%}, {shares}")
    return int(false_loops > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
