"""Times the benchmark satellite's guaranteed probabilities, and Monte Carlo against a loop over python-control.

Everything runs in this process, on one BLAS thread. Times are CPU seconds, and leave out the loading of the compiled
kernel, which is shown once. With --workers, the script instead compares one worker with two, by the clock.
"""

import pickle
import sys
import time
import warnings
from pathlib import Path

import control
import numpy as np

import sdtlib as sdt
from sdtlib.analysis.probability.monte_carlo import monte_carlo, plan
from sdtlib.analysis.probability.stacks import compiled_gains, measure
from sdtlib.analysis.probability.violation import violation_probability
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Norm
from sdtlib.common.budget import one_thread
from sdtlib.io.model_file import load_values

PUBLISHED = Path(__file__).parent.parent / "models" / "values" / "published_gains.yaml"
SAMPLES, LOOPED, LONG_RUN = 10_000, 200, 200_000
REFERENCES = {
    "hinf": lambda case: control.norm(case, "inf"),
    "h2": lambda case: control.norm(case, 2),
    "stability": lambda case: 0.0 if case.poles().real.max() < 0 else np.inf,
}


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def bracket(title, system, *arguments, **options):
    result, seconds = timed(violation_probability, system, *arguments, **options)
    print(f"{title}: {str(result).split(';')[0]}, {result.boxes} boxes, {seconds:.1f} s", flush=True)


def race(title, system, norm):
    estimate, seconds = timed(monte_carlo, system, norm=norm, samples=SAMPLES)
    points = [{name: values[index] for name, values in estimate.samples.items()} for index in range(LOOPED)]
    expected, looped = timed(lambda: [REFERENCES[norm](system.at(**point)) for point in points])
    np.testing.assert_allclose(estimate.values[:LOOPED], expected, rtol=1e-5)
    ratio = looped / LOOPED / (seconds / SAMPLES)
    print(f"{title}, {norm}: {1e3 * seconds / SAMPLES:.3f} ms a sample, {ratio:.1f} times the loop's speed", flush=True)
    return seconds / SAMPLES


def show_task(system, seconds):
    family = Family.of(system)
    size, _ = plan(family, Norm("hinf"), LONG_RUN)
    sent = len(pickle.dumps((family, np.zeros((size, len(family.variables))))))
    returned = len(pickle.dumps(measure(family, np.tile(family.nominal, (size, 1)), Norm("hinf"), compiled=True)))
    print(f"    A task of a long run: {size} samples, {size * seconds:.2f} s, {sent} bytes out, {returned} back")


def compare_workers(system):
    compiled_gains()(-np.ones((1, 2, 2)), 1, 0.0, 1.0)
    seconds = []
    for workers in (1, 2):
        start = time.perf_counter()
        monte_carlo(system, norm="hinf", samples=LONG_RUN, workers=workers)
        seconds.append(time.perf_counter() - start)
    one, two = seconds
    print(f"{LONG_RUN} samples: {one:.1f} s on one worker, {two:.1f} s on two, {one / two:.2f} times as fast")


def main():
    warnings.simplefilter("ignore", sdt.ModelWarning)
    model = sdt.load("flexible_satellite")
    margin = model.requirement_system("margin")
    if "--workers" in sys.argv:
        compare_workers(margin)
        return
    bracket("Initial gains, y-loop above 1.5 in 11 to 12 rad/s", margin[1, 1], 1.5, (11, 12))
    print("   ", str(monte_carlo(margin[1, 1], 1.5, (11, 12), samples=20000)).splitlines()[0])
    published = margin.substitute(**load_values(model, PUBLISHED))
    for index, axis in enumerate("xyz"):
        bracket(f"Published gains, {axis}-loop above 1.5", published[index, index], 1.5, tolerance=1e-3)

    stiffness, damping = sdt.Parameter("k", 10, percent=40), sdt.Parameter("c", 1.8, percent=40)
    controller = 2.3 + 3 / sdt.s + 0.38 * sdt.s / (0.001 * sdt.s + 1)
    small = sdt.feedback(sdt.tf([18], [1, damping, stiffness]) * controller)
    for norm in REFERENCES:
        race(f"PID loop, {small.nstates} states", small, norm)
    _, seconds = timed(lambda: compiled_gains()(-np.ones((1, 2, 2)), 1, 0.0, 1.0))
    print(f"Loading the compiled kernel, or compiling it on first use: {seconds:.1f} s")
    race(f"Satellite's y-loop, {margin.nstates} states", margin[1, 1], "hinf")
    show_task(margin, race("Satellite's margin", margin, "hinf"))
    race("Satellite's noise", model.requirement_system("noise"), "h2")
    race("Satellite", margin, "stability")


if __name__ == "__main__":
    with one_thread():
        main()
