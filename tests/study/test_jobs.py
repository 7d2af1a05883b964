"""A job keeps the worst case and the best proof of all its stages, though each may start afresh and be cut short."""

import math

import pytest

import sdtlib as sdt
from sdtlib.bounding.bounds import Bounds
from sdtlib.common.budget import Budget
from sdtlib.study.jobs import Job, OneStage, nothing_known
from sdtlib.study.setup import Setup

NORM = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=2)
MARGIN = sdt.Requirement(margin="gain", at="y", limit=2)


def found(lower, upper, case, proof=None, stable=None):
    return Bounds(lower, upper, case, {"k": case}, True if proof else stable, certificates=(proof,) if proof else ())


def after(requirement, *stages):
    answers = iter(stages)
    job = Job("job", requirement, None, lambda: OneStage(lambda _: next(answers), requirement.sense), 0.01, False)
    for _ in stages:
        job.prove_to(0.01, Budget())
    return job.bounds()


@pytest.mark.parametrize(
    ("requirement", "worse", "closer", "bounds"),
    [
        (NORM, found(3, 9, 1, "loose"), found(1, 4, 2, "close"), (3, 4)),
        (MARGIN, found(1.1, 1.5, 1, "loose"), found(1.3, 5, 2, "close"), (1.3, 1.5)),
    ],
)
def test_the_witness_and_the_proof_may_come_from_different_stages(requirement, worse, closer, bounds):
    for stages in ((worse, closer), (closer, worse), (worse, closer, nothing_known(requirement.sense))):
        best = after(requirement, *stages)
        assert (best.lower, best.upper, best.stable) == (*bounds, True)
        assert (best.worst, best.frequency, best.certificates) == ({"k": 1}, 1, ("close",))


@pytest.mark.parametrize("witness", [found(3, math.inf, 1), found(math.inf, math.inf, 1, stable=False)])
def test_a_proof_that_a_witness_contradicts_is_dropped(witness):
    proof = found(1, 1.5, 2, "wrong")
    for stages in ((witness, proof), (proof, witness)):
        best = after(NORM, *stages)
        assert best == witness and not best.certificates


def test_a_violation_outlasts_a_second_run_that_has_no_time():
    damping = sdt.Parameter("damping", 1, range=(0.2, 1.8))
    blocks = {"y": sdt.Transfer(input="u - y", value=1 / (sdt.s**2 + damping * sdt.s))}
    model = sdt.Model(
        blocks, inputs={"u": 1}, requirements={"far": sdt.Requirement(margin="stability", at="y", limit=2)}
    )
    (job,) = Setup(model, {}, None, 0).jobs({})
    job.decide(Budget())
    assert job.met is False
    job.prove_to(0.01, Budget(1e-9))
    assert job.met is False and job.bounds().upper == pytest.approx(1 / 0.8, rel=1e-4)
