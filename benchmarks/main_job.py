"""Times the benchmark satellite's proofs against one generic solve, in the same run, and measures the main job.

The unit is CVXPY with Clarabel on the single-frequency LMI of the margin, with the angle as tan(angle/4) and so 633
unknowns. Everything but the main job runs in this process, on one BLAS thread. Run it with `make benchmark`.
"""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import sdtlib as sdt
from sdtlib.analysis.budget import one_thread
from sdtlib.analysis.scalings import gain_bound

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from generic_lmi import generic_bound  # noqa: E402

FREQUENCY = 11.7148


def timed(function, repeats=1):
    """Return the function's result and the median of its times."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return result, statistics.median(seconds)


def main_job():
    """Return the result, the seconds and the peak memory in MB of the whole command, as one process."""
    command = [sys.executable, "-m", "sdtlib", "run", "flexible_satellite", "--json", "--workers", "1"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return result, time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    # First, because a child starts with the peak memory of its parent.
    result, job_seconds, memory = main_job()
    warnings.simplefilter("ignore")
    model = sdt.load("flexible_satellite")
    gains = sdt.load_values(model, ROOT / "models" / "values" / "published_gains.yaml")
    margin, noise = (model.requirement_system(name).substitute(**gains) for name in ("margin", "noise"))
    form = margin.export()
    sizes = tuple(block.repetitions for block in form.blocks)
    matrix = np.array(form.M(1j * FREQUENCY))
    with one_thread():
        generic, unit = timed(lambda: generic_bound(matrix, sizes))
        structured, solve_seconds = timed(lambda: gain_bound(matrix, sizes), repeats=7)
    certificate, margin_seconds = timed(lambda: sdt.worst_case_gain(margin), repeats=3)
    h2, h2_seconds = timed(lambda: sdt.worst_case_h2(noise), repeats=3)
    verdicts = ", ".join(
        f"{name} {found['status']} ({found['lower']:.6f})" for name, found in result["requirements"].items()
    )
    rows = [
        ("generic solve", unit, f"bound {generic:.6f}, {2 * sum(size**2 for size in sizes) + 1} unknowns"),
        ("structured solve", solve_seconds, f"bound {structured:.6f}, {unit / solve_seconds:.0f} times faster"),
        ("margin certificate", margin_seconds, f"{certificate.lower:.6f} to {certificate.upper:.6f}"),
        (
            "noise certificate",
            h2_seconds,
            f"{h2.lower:.6f} to {h2.upper:.6f}, {h2_seconds / margin_seconds:.1f} margins",
        ),
        ("main job", job_seconds, f"{memory:.0f} MB, {verdicts}"),
    ]
    print(f"{'':20}{'seconds':>9}{'generic solves':>16}")
    for name, seconds, remark in rows:
        print(f"{name:20}{seconds:9.2f}{seconds / unit:16.3f}   {remark}")


if __name__ == "__main__":
    main()
