"""Runs hostile problems, and compares every bound and witness with exact answers.

    python benchmarks/hostile.py [COUNT [FIRST_SEED]]

A bound is false if a case breaks it. The cases that are tried are the ends of the range, the places where the problem
hides its worst, the witness, and random ones. A witness is false if it does not do what is claimed. A problem is
undecided if it is refused, or ends with neither a finite bound nor an unstable case. The exit status is 1 if anything
is false, or if sdtlib crashes.

Proofs are about the assembled LFT, and the exact answers about the model as written. A witness that falls short of its
claim by no more than the assembly's rounding (docs/theory/assembly.md) is counted apart, as "rounded in assembly". An
upper bound gets no such allowance.
"""

import collections
import math
import sys
import time
import warnings
from fractions import Fraction

import exact_answers as exact
import loky
import numpy as np
from hostile_problems import KINDS, in_other_units

import sdtlib as sdt

SECONDS = 10
MODERATE = 1e6
LAST_DIGITS = 1e-14
"""The exact answers are rounded to doubles at the end."""
ONE_VALUE = 1e-9
"""An H2 norm whose bounds agree this well is given as the upper one, twice."""
EPSILON = np.finfo(float).eps
SOUND = ("decided", "undecided", "loose", "rounded in assembly")
QUESTIONS = ("gain", "gain", "h2", "margin", "probability")


def make(seed):
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    problem = kind(random)
    if random.random() < 0.4:
        problem = in_other_units(problem, random)
    return kind.__name__, problem, QUESTIONS[random.integers(len(QUESTIONS))], random


def system_of(problem):
    value = sdt.Parameter("p", problem.nominal, range=problem.ends) if problem.ends else Fraction(problem.nominal)
    entries = [[e if isinstance(e, sdt.Expression) else float(e) for e in row] for row in problem.rows(value)]
    matrix = np.array(entries, dtype=object)
    return sdt.ss(matrix[:-1, :-1], matrix[:-1, -1:], matrix[-1:, :-1], matrix[-1:, -1:])


def cases(problem, random, factor=1.0):
    """Return values within `factor` times the range."""
    if not problem.ends:
        return [problem.nominal]
    nominal = Fraction(problem.nominal)
    low, high = (nominal + Fraction(factor) * (Fraction(end) - nominal) for end in problem.ends)
    others = [low + Fraction(share) * (high - low) for share in random.random(3)]
    return [low, high, nominal, *others, *(value for value in problem.suspects if low <= value <= high)]


def judge_norm(problem, found, answer, random):
    witness = found.worst.get("p", problem.nominal)
    at_witness = answer(problem.rows(Fraction(witness)))
    values = [at_witness, *(answer(problem.rows(Fraction(value))) for value in cases(problem, random))]
    if max(values) > found.upper * (1 + LAST_DIGITS) or (found.stable and math.isinf(max(values))):
        return "false bound"
    is_inside = not problem.ends or problem.ends[0] <= witness <= problem.ends[1]
    if not is_inside or found.lower > at_witness * (1 + ONE_VALUE + EPSILON * float(problem.ratio)):
        return "false witness"
    if found.lower > at_witness * (1 + ONE_VALUE):
        return "rounded in assembly"
    if found.stable is not False and math.isinf(found.upper):
        return "undecided"
    return "decided" if found.stable is False or found.upper <= 1.05 * found.lower else "loose"


def judge_margin(problem, found, random):
    def is_stable(value):
        return exact.is_stable(problem.rows(Fraction(value)))

    if found.lower and not all(map(is_stable, cases(problem, random, min(found.lower, 1e4)))):
        return "false bound"
    if found.stable and not all(map(is_stable, cases(problem, random))):
        return "false bound"
    if found.upper < math.inf:
        # Bisection leaves a witness on the boundary of stability only to within this share of its distance.
        witness = found.worst.get("p", problem.nominal)
        beyond = [witness + share * (witness - problem.nominal) for share in (0, 1e-9, 1e-6, 1e-4)]
        if all(map(is_stable, beyond if found.stable is not False else [witness])):
            return "false witness"
    return "undecided" if found.stable is None else "decided"


def judge_probability(problem, found, random):
    """Stability changes only at the two edges of a pocket. No other problem changes within its range."""

    def is_stable(value):
        return exact.is_stable(problem.rows(Fraction(value)))

    verdicts = {is_stable(value) for value in cases(problem, random)}
    if problem.suspects and not is_stable(problem.suspects[0]):
        place, width = problem.suspects[0], float(problem.ratio) ** -0.5
        right = (min(place + width, 1) - max(place - width, -1)) / 2
    else:
        (is_good,) = verdicts
        right = 0.0 if is_good else 1.0
    if not found.lower - LAST_DIGITS <= right <= found.upper + LAST_DIGITS:
        return "false bound"
    if found.worst is not None and is_stable(found.worst.get("p", problem.nominal)):
        return "false witness"
    return "decided" if found.upper - found.lower <= 0.01 else "undecided"


def examine(seed, seconds=SECONDS):
    """Return the kind of a problem, the question, whether its ratio is moderate, the outcome and the time taken."""
    (kind, problem, question, random), start = make(seed), time.process_time()
    try:
        with warnings.catch_warnings(action="error"):
            system = system_of(problem)
            if question == "gain":
                outcome = judge_norm(problem, sdt.worst_case_gain(system, time_limit=seconds), exact.peak_gain, random)
            elif question == "h2":
                outcome = judge_norm(problem, sdt.worst_case_h2(system, time_limit=seconds), exact.h2_norm, random)
            elif question == "margin":
                outcome = judge_margin(problem, sdt.stability_margin(system, time_limit=seconds), random)
            else:
                outcome = judge_probability(problem, sdt.violation_probability(system, time_limit=seconds), random)
    except sdt.ModelError as error:
        outcome = "crash" if isinstance(error, sdt.NumericalError) else "undecided"
    except Exception:
        outcome = "crash"
    return kind, question, problem.ratio < MODERATE, outcome, time.process_time() - start


def main(count=5000, first=0):
    tallies, faults = collections.defaultdict(collections.Counter), 0
    seeds = range(first, first + count)
    with loky.ProcessPoolExecutor() as pool:
        for seed, (kind, question, is_moderate, outcome, seconds) in zip(seeds, pool.map(examine, seeds), strict=True):
            for group in (kind, "ratio below 1e6" if is_moderate else "ratio from 1e6 up", "all"):
                tallies[group][outcome] += 1
            if outcome != "decided":
                ratio = "moderate" if is_moderate else "extreme"
                print(f"seed {seed}: {kind}, {question}, {ratio}: {outcome}, {seconds:.1f} s", file=sys.stderr)
            faults += outcome not in SOUND
    print("| Problems | Count | Undecided | Bounds over 5 % apart | Witness rounded in assembly | False or crashed |")
    print("|---" * 6 + "|")
    for group in [*(kind.__name__ for kind in KINDS), "ratio below 1e6", "ratio from 1e6 up", "all"]:
        tally = tallies[group]
        total = tally.total() or 1
        wrong = tally.total() - sum(tally[outcome] for outcome in SOUND)
        shares = " | ".join(f"{100 * tally[key] / total:.1f} %" for key in SOUND[1:])
        print(f"| {group.replace('_', ' ').capitalize()} | {tally.total()} | {shares} | {wrong} |")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
