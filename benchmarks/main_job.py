"""Times proofs, tuning and assembly against one generic solve, in the same run.

The unit is CVXPY with Clarabel on the single-frequency LMI of the benchmark satellite's margin, with the angle as
tan(angle/4) and so 633 unknowns. Times are CPU seconds on one BLAS thread, and commands are timed as whole processes.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import sdtlib as sdt
from sdtlib.bounding.scalings import gain_bound
from sdtlib.common.budget import one_thread

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from generic_lmi import generic_bound  # noqa: E402

FREQUENCY = 11.7148
GAINS = ROOT / "models" / "values" / "published_gains.yaml"


def timed(function, repeats=1):
    """Return the function's result and the median of its times."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return result, statistics.median(seconds)


def process(*arguments):
    """Return the output, the CPU seconds and the peak memory in MB of a Python process."""
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as run:
        output = run.stdout.read()
        usage = os.wait4(run.pid, 0)[2]
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def command(title, *arguments):
    output, seconds, memory = process("-m", "sdtlib", *arguments, "--json", "--workers", 1)
    verdicts = json.loads(output)["requirements"].items()
    shown = [
        f"{name} {found['status']}, {found['lower']:.7g} to {found['upper'] or math.inf:.7g}"
        for name, found in verdicts
    ]
    return title, seconds, "; ".join([*shown, f"{memory:.0f} MB"])


def whole_processes():
    with tempfile.TemporaryDirectory() as folder:
        text = (ROOT / "models" / "flexible_satellite.yaml").read_text(encoding="utf-8")
        (limits := Path(folder) / "limits.yaml").write_text(text.partition("\n  noise:")[0], encoding="utf-8")
        yield command("verify two limits", "verify", limits, "--values", GAINS)
        yield command("run, with report", "run", "flexible_satellite", "--out", folder)
    for bodies in (10, 100):
        found = json.loads(process(ROOT / "benchmarks" / "assembly.py", bodies)[0])
        yield f"assemble {bodies} bodies", found.pop("seconds"), ", ".join(f"{key} {n:.0f}" for key, n in found.items())
    starts = {"import control": ("-c", "import control"), "import sdtlib": ("-c", "import sdtlib")}
    for title, arguments in (starts | {"sdtlib --help": ("-m", "sdtlib", "--help")}).items():
        yield title, min(process(*arguments)[1] for _ in range(3)), ""


def published(name):
    model = sdt.load("flexible_satellite")
    return model.requirement_system(name).substitute(**sdt.load_values(model, GAINS))


def margin_matrix():
    form = published("margin").export()
    return np.array(form.M(1j * FREQUENCY)), tuple(block.repetitions for block in form.blocks)


def generic_solve():
    """Return the bound of the generic solve, and its seconds."""
    matrix, sizes = margin_matrix()
    with one_thread():
        return timed(lambda: generic_bound(matrix, sizes))


def main():
    rows = list(whole_processes())  # First, because a child starts with the peak memory of its parent.
    warnings.simplefilter("ignore")
    margin, noise, (matrix, sizes) = published("margin"), published("noise"), margin_matrix()
    generic, unit = generic_solve()
    with one_thread():
        structured, solve_seconds = timed(lambda: gain_bound(matrix, sizes), repeats=7)
    certificate, margin_seconds = timed(lambda: sdt.worst_case_gain(margin))
    h2, h2_seconds = timed(lambda: sdt.worst_case_h2(noise))
    rows[:0] = [
        ("generic solve", unit, f"bound {generic:.6f}, {2 * sum(size**2 for size in sizes) + 1} unknowns"),
        ("structured solve", solve_seconds, f"bound {structured:.6f}, {unit / solve_seconds:.0f} times faster"),
        ("margin certificate", margin_seconds, f"{certificate.lower:.6f} to {certificate.upper:.6f}"),
        ("noise certificate", h2_seconds, f"{h2.lower:.6f} to {h2.upper:.6f}"),
    ]
    print("| Job | Seconds | Generic solves | Result |\n|---|---|---|---|")
    for name, seconds, remark in rows:
        print(f"| {name} | {seconds:.2f} | {seconds / unit:.3f} | {remark} |")


if __name__ == "__main__":
    main()
