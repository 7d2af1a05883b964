"""Checks a saved result against its model: every claim in it must follow from its certificate."""

from __future__ import annotations

import functools
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..analysis.hybrid.prover import search_reach
from ..analysis.hybrid.search import ExactSearch, nothing
from ..bounding.bounds import Sampled
from ..certificate.pieces import Rejected
from ..common.budget import one_thread
from ..common.errors import FileError
from ..common.guard import entry_point
from ..diagram.hybrid import CutRequirement, stand_in, timed_blocks
from ..diagram.model import Model
from ..io.certificates import load_certificates
from ..io.files import read_text
from ..io.results import CERTIFICATE, RESULT
from ..requirements import Requirement
from ..requirements.base import Subject
from ..requirements.claim import Claim
from ..requirements.composite import composites
from ..requirements.replay import AGREEMENT
from ..study.verdicts import FORMAT
from .composites import SavedComposites

_LAST_DIGITS = 1e-9
"""A stated bound may differ by this share from the one proven here, since each processor has its own rounding of an H2
norm. A verdict of "met" is judged on the proven bound, with no allowance."""


@dataclass(frozen=True)
class Check:
    """For each requirement, the bound that was proven again, or the reason why its claims were not.

    The parameters in `fixed` were held at these values, so nothing is proven about the rest of their ranges. The
    tunables have the stored `values`. A result of an early release proves only the Padé form of the delays that
    `approximated` names. Of the requirements in `sampled`, only stability is proven: their worst case was replayed, and
    if they are met, their samples were run again.
    """

    bounds: dict[str, float]
    rejections: dict[str, str]
    fixed: dict[str, float]
    values: dict[str, float] = field(default_factory=dict)
    approximated: tuple[str, ...] = ()
    sampled: dict[str, Sampled] = field(default_factory=dict)

    @property
    def accepted(self) -> bool:
        return not self.rejections


@entry_point
def check(model: Model, folder: str | os.PathLike[str]) -> Check:
    """Verify a saved result again, with no optimiser and no search: each proof on the model itself, and each witness.

    Parameters
    ----------
    model : Model
        The model as it is now.
    folder : str or Path
        Where `save_result`, or ``--out``, wrote result.json and certificate.npz.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Tunable("g", 1, range=(0.5, 2)), sdt.Parameter("k", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5, minimize=True)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> sdt.save_result("results", sdt.verify(model))
    >>> sdt.check(model, "results").accepted
    True
    """
    path = Path(folder) / RESULT
    try:
        result = json.loads(read_text(path))
        values = {name: float(value) for name, value in (result["values"] | result["fixed"]).items()}
        entries = result["requirements"] | result.get("parts", {})
        claims = {name: Claim.read(claim) for name, claim in entries.items()}
        exact = {name for name, entry in entries.items() if entry.get("timed", result.get("timed"))}
        if result["format"] != FORMAT:
            raise ValueError(f"format {result['format']} is not {FORMAT}")
    except FileError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise FileError(f"this is not a whole result of sdtlib ({error})", source=str(path)) from None
    certificates = load_certificates(Path(folder) / CERTIFICATE)
    fixed = {name: value for name, value in values.items() if name not in model.tunables}
    tuned = {name: values.get(name, tunable.initial) for name, tunable in model.tunables.items()}
    bounds, approximated, sampled = {}, dict[str, object](), {}
    unmatched = result["requirements"].keys() ^ model.requirements.keys()
    rejections = dict.fromkeys(unmatched, "it is not in both the model and the result")
    whole, saved, shown = model, SavedComposites(model, entries, claims, fixed | tuned), tuned
    model, tuned = saved.model, tuned | saved.shares
    for name in (name for name in model.requirements if name in claims):
        owner, is_hybrid = model.owner(name)[0], name in exact
        timed, held = timed_blocks(owner), owner.own(fixed | tuned)
        approximated |= {} if is_hybrid else timed
        try:
            with one_thread():
                _check_tunables(model, tuned)
                _check_held(claims[name], fixed)
                requirement, claim, own = model.requirements[name], claims[name], certificates.get(name, [])
                if evidence := requirement.check_samples(Subject(*model.owner(name), held), claim):
                    sampled[name] = evidence
                if is_hybrid and timed:
                    hybrid = requirement.on_hybrid_loop(CutRequirement(model, name).loop(held))
                    bounds[name] = _check(requirement, claim, hybrid.proven(own), hybrid.check_witness)
                else:
                    _check_stand_in(*model.owner(name), held, claim, is_hybrid)
                    system = stand_in(model, name).substitute(**owner.own(fixed)).substitute(**owner.own(tuned))
                    replay = functools.partial(requirement.check_witness, system)
                    bounds[name] = _check(requirement, claim, requirement.proven(system, own), replay)
        except Rejected as reason:
            rejections[name] = str(reason)
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
            rejections[name] = f"the certificate does not fit the model ({error})"
    for name in saved.names:
        try:
            with one_thread():
                _check_held(claims[name], fixed)
                proven, witness = saved.proven(name, rejections), functools.partial(saved.check_witness, name)
                bounds[name] = _check(composites(whole)[name], claims[name], proven, witness)
        except Rejected as reason:
            rejections[name] = str(reason)
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
            rejections[name] = f"the certificate does not fit the model ({error})"
    bounds = {name: bounds[name] for name in whole.requirements if name in bounds}
    rejections = {name: cause for name, cause in rejections.items() if name in unmatched or name in whole.requirements}
    sampled = {name: evidence for name, evidence in sampled.items() if name in bounds}
    return Check(bounds, rejections, fixed, shown, tuple(approximated), sampled)


def _check_stand_in(model: Model, name: str, values: Mapping[str, float], claim: Claim, is_hybrid: bool) -> None:
    """Refuse a result about continuous stand-ins, as early releases wrote, unless they are of delays and not wrong."""
    if is_hybrid:
        raise Rejected("it is about a loop with delays or samplers, and the model has none")
    if not timed_blocks(model):
        return
    loop = CutRequirement(model, name).loop(values)
    if loop.samplers:
        raise Rejected("it is about a continuous approximation of the sampled loop. Verify the model again")
    search = ExactSearch(loop, nothing, search_reach(loop), 0)
    search.visit([claim.worst])
    if claim.stable and search.best.unstable:
        raise Rejected("it is about the Padé form of the delays, and the true loop is unstable")


def _check_tunables(model: Model, values: Mapping[str, float]) -> None:
    for name, value in values.items():
        low, high = model.tunables[name].range
        if not low <= value <= high:
            raise Rejected(f"the result has {name} = {value:g}, and the model allows only [{low:g}, {high:g}]")


def _check_held(claim: Claim, fixed: Mapping[str, float]) -> None:
    for name, value in fixed.items():
        if claim.worst.get(name, value) != value:
            raise Rejected(f"the worst case has another value of {name} than the one at which it was held")


def _check(
    requirement: Requirement, claim: Claim, proven: tuple[bool, float], check_witness: Callable[[Claim], None]
) -> float:
    """Return the bound that is `proven`, or raise `Rejected` unless all that is claimed follows."""
    sense, limit = requirement.sense, requirement.limit
    if claim.limit != limit:
        raise Rejected("the result states another limit than the model")
    is_stable, bound = proven
    attained = sense.attained(claim.lower, claim.upper)
    overstates = sense.breaks(bound, sense.proven(claim.lower, claim.upper), _LAST_DIGITS)
    # For a kind with no proof, `check_samples` has borne out a verdict of "met" already.
    is_met = is_stable and limit is not None and sense.allows(bound if requirement.has_proof else attained, limit)
    is_contradicted = sense.breaks(attained, bound, AGREEMENT) or (is_stable and claim.stable is False)
    if overstates or is_contradicted or (claim.stable and not is_stable) or (claim.status == "met" and not is_met):
        raise Rejected(f"the result does not follow from the certificate, which proves {bound:.7g}")
    check_witness(claim)
    is_violated = claim.stable is False or (limit is not None and sense.breaks(attained, limit, 0.0))
    if claim.status == "violated" and not is_violated:
        raise Rejected("the result says that the limit is violated, and its worst case is within it")
    return bound
