"""Checks a saved result against its model: every claim in it must follow from its certificate."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..certificate.certificate import Certificate
from ..certificate.family import Family
from ..certificate.margins.check import check_margin
from ..certificate.margins.kinds import no_margin
from ..certificate.norms import Norm
from ..certificate.pieces import Rejected
from ..common.budget import one_thread
from ..common.errors import FileError
from ..diagram.model import Model
from ..diagram.requirement import Requirement
from ..io.certificates import load_certificates
from ..io.files import read_text
from ..io.results import CERTIFICATE, RESULT
from ..lft.system import UncertainSystem
from ..numerics.peaks import read_band
from ..study.verdicts import FORMAT

_ROUNDING = 1e-12
_WITNESS = 1e-6
"""The relative error allowed in the value of a worst case."""


@dataclass(frozen=True)
class Check:
    """For each requirement, the bound that was proven again, or the reason why its claims were not.

    The parameters in `fixed` were held at these values, so nothing is proven about the rest of their ranges.
    """

    bounds: dict[str, float]
    rejections: dict[str, str]
    fixed: dict[str, float]

    @property
    def accepted(self) -> bool:
        return not self.rejections


def check(model: Model, folder: str | os.PathLike[str]) -> Check:
    """Verify again what the result in `folder` says is proven about `model`, with no optimiser and no search."""
    path = Path(folder) / RESULT
    try:
        result = json.loads(read_text(path))
        values = {name: float(value) for name, value in (result["values"] | result["fixed"]).items()}
        claims = {name: dict(claim) for name, claim in result["requirements"].items()}
        if result["format"] != FORMAT:
            raise ValueError(f"format {result['format']} is not {FORMAT}")
    except FileError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise FileError(f"this is not a whole result of sdtlib ({error})", source=str(path)) from None
    certificates = load_certificates(Path(folder) / CERTIFICATE)
    bounds, rejections = (
        {},
        dict.fromkeys(claims.keys() ^ model.requirements.keys(), "it is not in both the model and the result"),
    )
    for name in (name for name in model.requirements if name in claims):
        try:
            with one_thread():
                system = model.requirement_system(name).substitute(**values)
                bounds[name] = _check(model.requirements[name], system, claims[name], certificates.get(name, []))
        except Rejected as reason:
            rejections[name] = str(reason)
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
            rejections[name] = f"the certificate does not fit the model ({error})"
    return Check(bounds, rejections, {name: value for name, value in values.items() if name not in model.tunables})


def _check(
    requirement: Requirement, system: UncertainSystem, claim: Mapping[str, Any], certificates: Sequence[Certificate]
) -> float:
    limit = requirement.limit
    if claim["limit"] != limit:
        raise Rejected("the result states another limit than the model")
    lower, upper = (math.inf if claim[key] is None else claim[key] for key in ("lower", "upper"))
    if not requirement.margin:
        is_stable, bound = bool(certificates), math.inf
        if certificates and requirement.poles:
            bound = requirement.poles.check(system, certificates)
        elif certificates and requirement.norm:
            bound = _proven(certificates[0], system, Norm(requirement.norm, read_band(requirement.band)), 1.0)
        is_backed = lower / (1 + _WITNESS) <= bound <= upper * (1 + _ROUNDING)
        is_met = is_stable and limit is not None and bound <= limit
    else:
        is_stable, bound = _least_margin(requirement, system, certificates)
        is_backed = lower * (1 - _ROUNDING) <= bound <= upper * (1 + _WITNESS)
        is_met = is_stable and limit is not None and bound >= limit
    if not is_backed or (claim["stable"] and not is_stable) or (claim["status"] == "met" and not is_met):
        raise Rejected(f"the result does not follow from the certificate, which proves {bound:.7g}")
    return bound


def _proven(certificate: Certificate, system: UncertainSystem, norm: Norm, factor: float) -> float:
    """Return the bound that a certificate proves on this norm of this system, over at least `factor` of its ranges."""
    if certificate.norm != norm or not certificate.factor >= factor:
        raise Rejected("the certificate is about another norm, band or range than the requirement")
    return certificate.check_subject(Family.of(system)).check()


def _least_margin(
    requirement: Requirement, system: UncertainSystem, certificates: Sequence[Certificate]
) -> tuple[bool, float]:
    """Return whether the stated ranges are proven stable, and the margin that is proven."""
    if not certificates:
        return False, no_margin(str(requirement.margin))
    if requirement.margin != "stability":
        return True, check_margin(system, str(requirement.margin), requirement.together, certificates)
    _proven(certificates[0], system, Norm("stability"), 0.0)
    factor = certificates[0].factor if certificates[0].family.is_uncertain else math.inf
    return factor >= 1, factor
