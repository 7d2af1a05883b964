"""The margin that the certificates of a loop prove."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ...lft.system import UncertainSystem
from ..certificate import Certificate
from ..family import Family
from ..norms import Norm
from ..pieces import Rejected
from .arcs import check_arcs
from .kinds import auxiliary, implied_by_disks, is_reciprocal_gain, no_margin, opened, openings, read_kind, with_disks


def reciprocal_below(gain: float) -> float:
    """Return a lower bound on 1 over a gain."""
    return math.nextafter(1 / gain, 0) if gain else math.inf


def reciprocal_above(gain: float) -> float:
    """Return an upper bound on 1 over a gain."""
    if math.isinf(gain):
        return 0.0
    return math.nextafter(1 / gain, math.inf) if gain else math.inf


def check_margin(sensitivity: UncertainSystem, kind: str, together: bool, certificates: Sequence[Certificate]) -> float:
    """Return the margin that the certificates of a `Margin` prove for this sensitivity, or raise `Rejected`."""
    if [certificate.role for certificate in certificates] == ["disks"]:
        return check_disks(sensitivity, kind, certificates[0], Family.of)
    channels = openings(sensitivity, together)
    if len(channels) != len(certificates):
        raise Rejected("there is not one certificate for each opening of the loop")
    return min(
        check_opening(sensitivity, kind, channel, certificate, Family.of)
        for channel, certificate in zip(channels, certificates, strict=True)
    )


def check_disks(
    sensitivity: UncertainSystem, kind: str, certificate: Certificate, family_of: Callable[[UncertainSystem], Family]
) -> float:
    """Return the margin that follows from a proof of stability `with_disks`, or raise `Rejected`."""
    implied = implied_by_disks(kind, certificate.size)
    if not implied > no_margin(kind) or certificate.factor != 1 or certificate.norm != Norm("stability"):
        raise Rejected(f"a certificate for disks implies no {kind} margin, or not for all cases")
    certificate.check_subject(family_of(with_disks(sensitivity, certificate.size))).check()
    return implied


def check_opening(
    sensitivity: UncertainSystem,
    kind: str,
    channel: int | None,
    certificate: Certificate,
    family_of: Callable[[UncertainSystem], Family],
) -> float:
    """Return the margin that a certificate proves for one opening of a loop, or raise `Rejected`.

    If `family_of` gives banded families, it proves that no such change puts a pole on that part of the axis.
    """
    size = certificate.size
    is_gain = is_reciprocal_gain(read_kind(kind), opened(sensitivity, channel).ninputs)
    family = family_of(auxiliary(sensitivity, kind, size, channel)) if size > no_margin(kind) else None
    if family is None or certificate.factor != 1 or (is_gain and certificate.norm.band != family.axis):
        raise Rejected("a certificate claims no margin, or not for all cases and frequencies")
    certificate = certificate.check_subject(family)
    if kind in ("phase", "delay"):
        check_arcs(certificate.family, kind, size, certificate.pieces)
        return math.inf if kind == "phase" and size >= math.pi else size
    if is_gain and certificate.norm.kind != "hinf":
        raise Rejected("a certificate is about another norm than the peak gain")
    gain = certificate.check()
    return reciprocal_below(gain) if is_gain else size
