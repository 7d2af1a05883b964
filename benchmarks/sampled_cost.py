"""Compares the cost of verifying models with their true delays and samplers, and with continuous stand-ins for them.

python benchmarks/sampled_cost.py MODEL [MODEL ...]
"""

import sys
import time
from pathlib import Path
from unittest import mock

import sdtlib as sdt


def timed(path):
    model, start = sdt.load(path), time.process_time()
    verdicts = sdt.verify(model).requirements
    return verdicts, time.process_time() - start


def cell(verdict):
    return f"{verdict.status}, {verdict.lower:.4g} to {verdict.upper:.4g}"


def main(*paths):
    print("| Model | Figure | Stand-in | True loop |\n|---|---|---|---|")
    for path in paths:
        exact, seconds = timed(path)
        with mock.patch("sdtlib.study.setup.timed_blocks", return_value={}):  # `verify` has no such switch, on purpose.
            approximate, unit = timed(path)
        print(f"| {Path(path).stem} | seconds | {unit:.1f} | {seconds:.1f}, or {seconds / unit:.2f} times that |")
        for name, verdict in exact.items():
            print(f"| | `{name}` | {cell(approximate[name])} | {cell(verdict)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
