"""Time the second checker against `sdtlib check` on the flexible satellite, and show that it rejects damaged results.

Each command runs as a process of its own, on one core, and times are CPU seconds. Each damaged copy holds the
requirement `margin` alone, and the certificate that is damaged is that of the zone with the peak.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parents[1]
MODEL = ROOT / "models" / "flexible_satellite.yaml"
GAINS = ROOT / "models" / "values" / "published_gains.yaml"
CHECKER = ROOT / "tools" / "check_certificate.py"
REQUIREMENT = "margin"
Entry = dict[str, Any]
Arrays = dict[str, np.ndarray]


def run(title: str, expected: tuple[int, ...], *arguments: str | Path) -> str:
    """Run Python with these arguments, print how long it took, and return its output."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    start = sum(os.times()[:4])
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=environment)
    print(f"{title}: exit {done.returncode} after {sum(os.times()[:4]) - start:.1f} s", flush=True)
    if done.returncode not in expected or done.stderr.startswith("Traceback"):
        sys.exit(f"That was not expected.\n{done.stdout}{done.stderr}")
    return done.stdout


def lower_the_bound(entry: Entry, arrays: Arrays) -> None:
    """The levels of the nodes are lowered with it, so that only the band test can tell."""
    entry["upper"] = entry["lower"] + (entry["upper"] - entry["lower"]) / 100
    arrays["level"] = np.minimum(arrays["level"], entry["upper"])


def remove_a_node(entry: Entry, arrays: Arrays) -> None:
    """Of the nodes inside a piece, take the one nearest to the peak. The pieces still cover the axis."""
    ends = np.cumsum(arrays["nodes"])
    inner = np.setdiff1d(np.arange(ends[-1]), [ends - 1, ends - arrays["nodes"]])
    node = inner[abs(arrays["frequency"][inner] - entry["frequency"]).argmin()]
    arrays["nodes"][np.searchsorted(ends, node, side="right")] -= 1
    for name in ("frequency", "weight", "level", "d", "g"):
        arrays[name] = np.delete(arrays[name], node, axis=0)


def move_the_witness(entry: Entry, arrays: Arrays) -> None:
    """Turn the solar arrays by 0.1 rad, towards the middle of their range."""
    entry["worst"]["theta"] -= np.copysign(0.1, entry["worst"]["theta"])


def write_damaged(source: Path, target: Path, damage: Callable[[Entry, Arrays], None]) -> None:
    result = json.loads((source / "result.json").read_text())
    with np.load(source / "certificate.npz") as archive:
        header = json.loads(str(archive["header"]))
        prefixes = tuple(certificate["prefix"] for certificate in header["requirements"][REQUIREMENT])
        kept = {name: archive[name].copy() for name in archive if name.startswith(prefixes)}
    frequency = result["requirements"][REQUIREMENT]["frequency"]
    prefix = next(each for each in prefixes if kept[each + "axis"][1] >= frequency)
    arrays = {name.removeprefix(prefix): array for name, array in kept.items() if name.startswith(prefix)}
    for data in (result, header):
        data["requirements"] = {REQUIREMENT: data["requirements"][REQUIREMENT]}
    damage(result["requirements"][REQUIREMENT], arrays)
    target.mkdir()
    (target / "result.json").write_text(json.dumps(result))
    named = kept | {prefix + name: array for name, array in arrays.items()}
    np.savez(target / "certificate.npz", header=json.dumps(header), **named)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        saved = Path(name) / "saved"
        # The published gains miss two limits narrowly, for which `verify` exits with 1.
        options = ["--values", GAINS, "--workers", "1", "--out", saved]
        run("sdtlib verify", (0, 1), "-m", "sdtlib", "verify", MODEL, *options)
        run("sdtlib check", (0,), "-m", "sdtlib", "check", MODEL, saved)
        print(run("second checker", (0,), CHECKER, saved))
        for damage in (lower_the_bound, remove_a_node, move_the_witness):
            folder = Path(name) / damage.__name__
            write_damaged(saved, folder, damage)
            print(run(damage.__name__.replace("_", " "), (1,), CHECKER, folder))


if __name__ == "__main__":
    main()
