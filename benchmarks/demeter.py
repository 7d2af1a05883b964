"""The counterpart of Table 1 of the DEMETER paper: designs for each variant, their analysis, and fresh samples.

With --all, it also runs the designs and analyses that take minutes each. The exit status is 1 if a claim fails.
"""

import argparse
import time

import numpy as np

import sdtlib as sdt
from sdtlib.analysis.lyapunov.bounds import impulse_peak
from sdtlib.synthesis.state_feedback.design import NoGainError

REGION = sdt.LmiRegion(decay=1e-4, fastest_decay=10)
CRITERIA = [
    sdt.Criterion("impulse_to_peak", "initial", "momentum", weight=100),
    sdt.Criterion("hinf", "disturbance", "attitude"),
]
DESIGNS = {
    "scalings": {},
    "vertices": {"multipliers": "vertices"},
    "scenario": {"method": "scenario"},
    "sequential": {"method": "sequential"},
}
KINDS = {"shared": {}, "separate": {"modes": "separate"}, "symmetric": {"inertia": "symmetric"}}
# Axes, appendages, kind, the designs that always run, and those that --all adds. The paper has no "symmetric" row.
VARIANTS = [
    ([1], [1], "separate", ["scalings", "vertices", "scenario", "sequential"], []),
    ([1], [1, 2], "separate", ["scalings", "scenario"], []),
    ([1], [1, 2, 3, 4], "shared", ["scalings", "scenario", "sequential"], []),
    ([1, 2], [1, 2, 3, 4], "shared", ["scalings"], ["scenario"]),
    ([1, 2], [1, 2], "shared", ["scalings", "vertices", "scenario"], ["sequential"]),
    ([1, 2], [1, 2], "symmetric", ["scalings"], ["scenario"]),
    ([1, 2, 3], [1, 2], "shared", ["scalings"], ["scenario"]),
]
HEADINGS = ["Axes", "Booms", "Kind", "Design", "Design bounds", "Analysis bounds", "Worst sample"]
HEADINGS += ["Failed samples", "Stated level", "CPU s"]
SAMPLES = 1000


def pair(values):
    return "; ".join(f"{value:.3g}" for value in values)


def fresh_samples(design):
    """Return the two norms of each sample, and whether it breaks a claim. Nothing here uses a Lyapunov function."""
    momentum, pointing = (design.closed_loop[each.outputs, each.inputs] for each in CRITERIA)
    gains = sdt.monte_carlo(pointing, norm="hinf", samples=SAMPLES, seed=1)
    cases = [momentum.at(**{name: column[i] for name, column in gains.samples.items()}) for i in range(SAMPLES)]
    norms = np.column_stack([[impulse_peak(case) for case in cases], gains.values])
    outside = [not REGION.contains(np.linalg.eigvals(case.A)) for case in cases]
    return norms, np.any(norms > design.bounds, axis=1) | outside


def study(plant, kind, analysed):
    """Return the cells of one design, and whether all that is claimed holds."""
    start = time.process_time()
    try:
        design = sdt.state_feedback(
            plant, CRITERIA, controls="command", measured=slice(None), region=REGION, time_limit=3600, **DESIGNS[kind]
        )
    except NoGainError:
        return ["no gain", "", "", "", "", f"{time.process_time() - start:.0f}"], True
    seconds = time.process_time() - start
    norms, failed = fresh_samples(design)
    level, bounds = design.validation.upper if design.validation else 0.0, []
    if analysed:
        bounds = [sdt.lyapunov_bound(design.closed_loop[c.outputs, c.inputs], c.norm).upper for c in CRITERIA]
    cells = [pair(design.bounds), pair(bounds) or "not run", pair(norms.max(axis=0)), str(failed.sum())]
    holds = failed.mean() <= level and np.all(norms <= (bounds or np.inf))
    return [*cells, f"{100 * level:.1f} %" if level else "proven", f"{seconds:.0f}"], holds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="also run the slow designs and analyses")
    everything, sound = parser.parse_args().all, True
    print(f"Pairs are the peak momentum (N m s) and the peak gain (rad per N m); {SAMPLES} fresh samples a row.\n")
    print("| " + " | ".join(HEADINGS) + " |\n" + "|---" * len(HEADINGS) + "|")
    for axes, booms, variant, quick, slow in VARIANTS:
        plant = sdt.demeter(axes, booms, **KINDS[variant])
        for kind in quick + slow * everything:
            cells, holds = study(plant, kind, everything or len(axes) < 3)
            names = [",".join(map(str, numbers)) for numbers in (axes, booms)]
            print("| " + " | ".join([*names, variant, kind, *cells]) + " |", flush=True)
            sound &= holds
    return 0 if sound else 1


if __name__ == "__main__":
    raise SystemExit(main())
