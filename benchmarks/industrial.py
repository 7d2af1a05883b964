"""Certifies a loop of the European Satellite Benchmark, and prints what that costs.

    python benchmarks/industrial.py path/to/CL_coarse.mat [--workers 2] [--tolerance 0.1] [--check]
    python benchmarks/industrial.py path/to/CL_fine.mat --pointing path/to/DYNAMICS.mat

The first bounds the gain from Tin to Tstab. The second decides the fine-pointing requirement: a gain of at most 1, with
the weights of the second file. The files belong to ESA, and are not part of sdtlib. The times on free cores come from
a replay of the measured tasks. The generic solve is that of main_job.py.
"""

import argparse
import contextlib
import resource
import time
from collections import Counter
from concurrent.futures import Executor, Future
from dataclasses import replace
from unittest import mock

import loky
from main_job import generic_solve

import sdtlib as sdt
from sdtlib.bounding import cell_system, search
from sdtlib.certificate.inequality import Blends
from sdtlib.common.budget import one_thread

STAGES = {
    "first search": (search.Search, "_rate", "_climb", "_climb_response", "_push", "_seek_singular"),
    "searches in the proof": (cell_system, "climb"),
    "scalings at nodes": (cell_system, "prove_level"),
    "diagnoses": (cell_system, "diagnose"),
    "tests between nodes": (Blends, "failing_share"),
}
SOURCES = {
    "dn_EXTd": "Disturbance.External",
    "dn_RWd": "Disturbance.RW",
    "dn_SADMd": "Disturbance.SADM",
    "Nn_SST": "Sensors.SST",
    "Nn_GYROc": "Sensors.GYROc",
    "Nn_FGS": "Sensors.FGS",
    "Nn_FSMs": "Sensors.FSM",
}


def measured(function, *arguments):
    """Return a task's result, its CPU seconds, the seconds and the calls of each stage, and the peak memory."""
    seconds, calls, active = Counter(), Counter(), []

    def timed(stage, inner):
        def call(*arguments):
            active.append(time.process_time())
            try:
                return inner(*arguments)
            finally:
                start = active.pop()
                if not active:
                    seconds[stage] += time.process_time() - start
                    calls[stage] += 1

        return call

    with contextlib.ExitStack() as stack:
        for stage, (owner, *names) in STAGES.items():
            for name in names:
                stack.enter_context(mock.patch.object(owner, name, timed(stage, getattr(owner, name))))
        start = time.process_time()
        result = function(*arguments)
    total = time.process_time() - start
    if not seconds:
        seconds["first search"], calls["first search"] = total, 1
    return result, total, seconds, calls, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class Measuring(Executor):
    """Runs tasks on local processes. It keeps the cost of each, and how many results had been used before it."""

    def __init__(self, workers):
        self.pool, self.memory = loky.ProcessPoolExecutor(workers), 0
        self.seconds, self.calls, self._tasks, self._used = Counter(), Counter(), [], 0

    def submit(self, function, *arguments):
        self._tasks.append(task := [self._used, 0.0])
        inner, outer = self.pool.submit(measured, function, *arguments), Future()

        def result(timeout=None):
            value, task[1], seconds, calls, memory = inner.result(timeout)
            self._used = 1 + next(index for index, each in enumerate(self._tasks) if each is task)
            self.seconds, self.calls = self.seconds + seconds, self.calls + calls
            self.memory = max(self.memory, memory)
            return value

        outer.result = result
        return outer

    def span(self, workers):
        """Return the seconds that the tasks take if each of this many workers has a core to itself."""
        busy, all_done = [0.0] * workers, [0.0]
        for used, seconds in self._tasks:
            worker = busy.index(min(busy))
            busy[worker] = max(busy[worker], all_done[used]) + seconds
            all_done.append(max(all_done[-1], busy[worker]))
        return all_done[-1]


def fine_pointing(loop, weights):
    """Return the weighted gain to the relative error, from every source but the accelerometers' noise."""
    names = [name for source in SOURCES for name in loop.input_labels if name.startswith(f"{source}(")]
    sources = sdt.append(*(sdt.load_mat(weights, f"{name}.Weight") for name in SOURCES.values()))
    return sdt.load_mat(weights, "PHASE.Fine.REQ.RPE.Weight") * loop[["RPE(1)", "RPE(2)", "RPE(3)"], names] * sources


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("--pointing", metavar="WEIGHTS", help="decide the fine-pointing requirement instead")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--tolerance", type=float, default=0.1)
    parser.add_argument("--time-limit", type=float, default=1800)
    parser.add_argument("--check", action="store_true", help="check the certificate again, and time that")
    options = parser.parse_args()
    loop, aim = sdt.load_mat(options.file), {"tolerance": options.tolerance}
    if options.pointing:
        loop, aim = fine_pointing(loop, options.pointing), aim | {"limit": 1}
    else:
        loop = loop[[f"Tstab({n})" for n in (1, 2, 3)], [f"Tin({n})" for n in (1, 2, 3)]]
    with loky.ProcessPoolExecutor(1, env={"PYTHONWARNINGS": "ignore"}) as apart:  # Its memory must not count.
        unit = apart.submit(generic_solve).result()[1]
    executor = Measuring(options.workers)
    wall, own = time.time(), time.process_time()
    found = sdt.worst_case_gain(loop, **aim, time_limit=options.time_limit, workers=executor)
    wall, own = time.time() - wall, time.process_time() - own
    executor.pool.shutdown(kill_workers=True)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss + options.workers * executor.memory
    pieces = [piece for certificate in found.certificates for piece in certificate.pieces]
    cpu, spans = own + executor.span(1), {n: own + executor.span(n) for n in (2, 8, 16)}
    rows = {
        "stable": found.stable,
        "gain": f"{found.lower:.6f} to {found.upper:.6f}, at {found.frequency:.4f} rad/s",
        "certificate": f"{len(pieces)} pieces, {sum(len(piece.nodes) for piece in pieces)} nodes",
        "CPU time": f"{cpu:.0f} s",
        **{f"  {stage}": f"{executor.seconds[stage]:.0f} s in {executor.calls[stage]} calls" for stage in STAGES},
        "  the rest": f"{cpu - executor.seconds.total():.0f} s",
        **{f"on {n} free cores": f"{span:.0f} s, {cpu / span:.1f} times as fast" for n, span in spans.items()},
        "peak memory": f"{memory / 2**20:.2f} GB in all processes",
    }
    if options.workers > 1:
        rows["by the clock"] = (
            f"{wall:.0f} s with {options.workers} workers, or {wall / unit:.2f} generic solves of {unit:.1f} s"
        )
    for name, value in rows.items():
        print(f"{name:<26}{value}", flush=True)
    for certificate in found.certificates if options.check else ():
        # Without its receipts, as when it is read from a file, every band is tested again.
        as_stored = replace(certificate, pieces=tuple(replace(p, receipts=frozenset()) for p in certificate.pieces))
        start = time.process_time()
        with one_thread():
            bound = as_stored.check()
        print(f"{'checked again':<26}{bound:.6f} in {time.process_time() - start:.0f} s of CPU")


if __name__ == "__main__":
    main()
