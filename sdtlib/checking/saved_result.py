"""Checks a saved result against its model: every claim in it must follow from its certificate."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..certificate.certificate import Certificate
from ..certificate.pieces import Rejected
from ..common.budget import one_thread
from ..common.errors import FileError
from ..common.guard import entry_point
from ..diagram.model import Model
from ..io.certificates import load_certificates
from ..io.files import read_text
from ..io.results import CERTIFICATE, RESULT
from ..lft.system import UncertainSystem
from ..requirements import Requirement
from ..requirements.claim import Claim
from ..requirements.replay import AGREEMENT
from ..study.verdicts import FORMAT

_LAST_DIGITS = 1e-9
"""A stated bound may differ by this share from the one proven here, since each processor has its own rounding of an H2
norm. A verdict of "met" is judged on the proven bound, with no allowance."""


@dataclass(frozen=True)
class Check:
    """For each requirement, the bound that was proven again, or the reason why its claims were not.

    The parameters in `fixed` were held at these values, so nothing is proven about the rest of their ranges. The
    tunables have the stored `values`.
    """

    bounds: dict[str, float]
    rejections: dict[str, str]
    fixed: dict[str, float]
    values: dict[str, float] = field(default_factory=dict)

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
        claims = {name: Claim.read(claim) for name, claim in result["requirements"].items()}
        if result["format"] != FORMAT:
            raise ValueError(f"format {result['format']} is not {FORMAT}")
    except FileError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise FileError(f"this is not a whole result of sdtlib ({error})", source=str(path)) from None
    certificates = load_certificates(Path(folder) / CERTIFICATE)
    fixed = {name: value for name, value in values.items() if name not in model.tunables}
    tuned = {name: values.get(name, tunable.initial) for name, tunable in model.tunables.items()}
    bounds = {}
    rejections = dict.fromkeys(claims.keys() ^ model.requirements.keys(), "it is not in both the model and the result")
    for name in (name for name in model.requirements if name in claims):
        try:
            with one_thread():
                _check_tunables(model, tuned)
                _check_held(claims[name], fixed)
                system = model.requirement_system(name).substitute(**fixed).substitute(**tuned)
                bounds[name] = _check(model.requirements[name], system, claims[name], certificates.get(name, []))
        except Rejected as reason:
            rejections[name] = str(reason)
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
            rejections[name] = f"the certificate does not fit the model ({error})"
    return Check(bounds, rejections, fixed, tuned)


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
    requirement: Requirement, system: UncertainSystem, claim: Claim, certificates: Sequence[Certificate]
) -> float:
    """Return the bound that is proven, or raise `Rejected` unless all that is claimed follows."""
    sense, limit = requirement.sense, requirement.limit
    if claim.limit != limit:
        raise Rejected("the result states another limit than the model")
    is_stable, bound = requirement.proven(system, certificates)
    attained = sense.attained(claim.lower, claim.upper)
    overstates = sense.breaks(bound, sense.proven(claim.lower, claim.upper), _LAST_DIGITS)
    is_met = is_stable and limit is not None and sense.allows(bound, limit)
    is_contradicted = sense.breaks(attained, bound, AGREEMENT) or (is_stable and claim.stable is False)
    if overstates or is_contradicted or (claim.stable and not is_stable) or (claim.status == "met" and not is_met):
        raise Rejected(f"the result does not follow from the certificate, which proves {bound:.7g}")
    requirement.check_witness(system, claim)
    is_violated = claim.stable is False or (limit is not None and sense.breaks(attained, limit, 0.0))
    if claim.status == "violated" and not is_violated:
        raise Rejected("the result says that the limit is violated, and its worst case is within it")
    return bound
