"""Times the verdicts on everyday satellites against one generic solve, in the same run.

    python benchmarks/everyday.py [verify] [run] [drawn]

The unit is that of main_job.py. Each command is a whole process with one worker, on the true delays and samplers, and
its time is CPU time. Every "met" has passed the checker inside that process. The exit status is 1 if a time is missed.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import everyday_satellites
import psutil
from main_job import generic_solve

CASES = Path(__file__).parent / "cases"
DRAWN, NEEDED = 20, 18


class Outcome(NamedTuple):
    """The CPU seconds of a command until its last verdict and in all, its exit status, and its result."""

    decided: float
    seconds: float
    status: int
    result: dict

    @property
    def summary(self):
        verdicts = self.result["requirements"].items()
        return "; ".join(
            f"{name} {each['status']}, {each['lower']:.4g} to {each['upper'] or float('inf'):.4g}"
            for name, each in verdicts
        )


def command(*arguments):
    line = [sys.executable, "-m", "sdtlib", *map(str, arguments), "--json", "--workers", "1"]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(line, stdout=output, stderr=subprocess.PIPE, text=True, env=os.environ | threads) as run:
            watched, decided = psutil.Process(run.pid), 0.0
            for news in run.stderr:
                if news.rstrip().endswith((": met", ": violated")):
                    decided = sum(watched.cpu_times()[:2])
            _, status, usage = os.wait4(run.pid, 0)
        output.seek(0)
        status, seconds = os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime
        return Outcome(decided if status in (0, 1) else seconds, seconds, status, json.load(output))


def main(*parts):
    warnings.simplefilter("ignore")
    unit, has_missed = generic_solve()[1], False
    print("| Command | Last verdict | Whole | Allowed | Result |\n|---|---|---|---|---|")
    print(f"| generic solve | | 1, which is {unit:.1f} s | | |", flush=True)

    def row(title, outcome, allowed, is_good):
        nonlocal has_missed
        has_missed |= not is_good
        times = (
            f"{outcome.decided / unit:.2f} | {outcome.seconds / unit:.2f} | {allowed:g}{'' if is_good else ', missed'}"
        )
        print(f"| `{title}` | {times} | {outcome.summary} |", flush=True)

    for name in ("cubesat", "geo", "agile") if "verify" in parts else ():
        outcome = command("verify", CASES / f"{name}.yaml")
        row(f"verify {name}", outcome, 1, outcome.status in (0, 1) and outcome.decided <= unit)
    for name, allowed in {"cubesat": 4, "geo": 4, "agile": 8}.items() if "run" in parts else ():
        outcome = command("run", CASES / f"{name}.yaml")
        row(f"run {name}", outcome, allowed, outcome.status == 0 and outcome.seconds <= allowed * unit)
        outcome = command("run", CASES / f"{name}.yaml", "--no-proof")
        row(f"run {name} --no-proof", outcome, 1, outcome.status == 3 and outcome.seconds <= unit)
    with tempfile.TemporaryDirectory() as folder:
        if "run" in parts:
            outcome = command("run", "flexible_satellite", "--out", folder)
            row("run flexible_satellite --out", outcome, 1.5, outcome.status == 0 and outcome.seconds <= 1.5 * unit)
        if "drawn" in parts:
            has_missed |= not drawn(Path(folder) / "drawn.yaml", unit)
    return int(has_missed)


def drawn(path, unit):
    """Print a row for the satellites of the generator, and return whether enough of them were decided in time."""
    outcomes = []
    for seed in range(DRAWN):
        everyday_satellites.write(seed, path)
        outcomes.append(outcome := command("verify", path, "--time-limit", round(6 * unit)))
        took = f"{outcome.decided / unit:.2f} and {outcome.seconds / unit:.2f}"
        print(f"satellite {seed}: {took}: {outcome.summary}", file=sys.stderr, flush=True)
    quick = [each for each in outcomes if is_decided(each) and each.decided <= 2 * unit]
    spans = [f"{min(times) / unit:.2f} to {max(times) / unit:.2f}" for times in list(zip(*outcomes, strict=True))[:2]]
    met = sum(each.status == 0 for each in quick)
    found = f"{len(quick)} have every limit decided in time: {met} met, {len(quick) - met} violated"
    print(f"| `verify` of {DRAWN} drawn satellites | {' | '.join(spans)} | 2, for {NEEDED} | {found} |")
    return len(quick) >= NEEDED


def is_decided(outcome):
    return all(each["status"] != "undecided" for each in outcome.result["requirements"].values())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:] or ("verify", "run", "drawn")))
