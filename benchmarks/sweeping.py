"""Bounds the pointing of a satellite whose wheel sweeps a sharp resonance, within ten generic solves on two workers.

    python benchmarks/sweeping.py [TOLERANCE ...]

The model is cases/observation_satellite_resonators.yaml: 73 parameters over their whole ranges, six true delays, and a
speed from 10 to 50 Hz. The unit is that of main_job.py. The time is by the clock, so the machine should be idle.
"""

import sys
import time
import warnings
from pathlib import Path

from main_job import generic_solve

import sdtlib as sdt

MODEL = Path(__file__).parent / "cases" / "observation_satellite_resonators.yaml"
SOLVES, WORKERS = 10, 2


def main(*tolerances):
    warnings.simplefilter("ignore")
    unit, model = generic_solve()[1], sdt.load(MODEL)
    model = model.with_requirements({"pointing": model.requirements["pointing"]})
    print("| Gap asked for | Seconds | Generic solves | Pointing over its limit | Gap | Stopped by |")
    print("|---|---|---|---|---|---|")
    for tolerance in map(float, tolerances):
        start = time.time()
        found = sdt.verify(model, tolerance=tolerance, time_limit=SOLVES * unit, workers=WORKERS).requirements[
            "pointing"
        ]
        seconds, gap = time.time() - start, found.upper / found.lower - 1
        times, bounds = f"{seconds:.0f} | {seconds / unit:.1f}", f"{found.lower:.3f} to {found.upper:.3f}"
        print(f"| {100 * tolerance:.0f} % | {times} | {bounds} | {100 * gap:.0f} % | {found.stopped_by} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:] or ("0.25", "0.1"))
