"""What the certificates of a hybrid loop prove. Each has a `role`: it is about a zone, or about a path of the plant.

The nominal loop is stable, by its exact transition over one period. The zones follow each other from zero frequency to
the last that can hold a pole, and on each a cover shows that no case has one. So every case is stable. The covers are
made here again from the model; only their numbers come from the certificates, and are tested against the envelopes.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from ...lft.core import stack
from ...lft.system import UncertainSystem
from ...numerics.enclosure import downward, upward
from ...numerics.linear import Array
from ...numerics.peaks import EVERY_FREQUENCY, Band
from ..certificate import Certificate
from ..family import Family
from ..margins.check import check_disks, check_opening
from ..norms import Norm
from ..pieces import Rejected, check_pieces
from .covers import Covers, Path, Subject, Zone, has_path, held_channels
from .delays import fixed_delay, is_own_name
from .envelopes import Envelope
from .loop import HybridLoop
from .zones import is_at_least, least_zone, read_weights, read_zone

_Zones = list[tuple[Zone, Certificate]]


def check_stability(covers: Covers, certificates: Sequence[Certificate]) -> None:
    """Raise `Rejected` unless the certificates prove every case of a loop stable."""
    for zone, certificate in _Reading(covers, certificates).zones("stability"):
        _on_zone(covers, zone, "stability", certificate, Norm("stability"))


def check_certain(loop: HybridLoop) -> None:
    """Raise `Rejected` unless a sampled loop with nothing uncertain and no delay block is stable, at any rates."""
    if loop.delays or loop.used:
        raise Rejected("the stability of one case says nothing of the others")
    _check_nominal(loop, 0.0)


def is_stability_proven(loop: HybridLoop, certificates: Sequence[Certificate]) -> bool:
    """Return False if there are no certificates, and True if they prove a loop stable. Else raise `Rejected`."""
    if not certificates:
        return False
    check_description(loop, certificates)
    if any(certificate.role == "stability" for certificate in certificates):
        check_stability(Covers(loop), certificates)
    else:
        check_certain(loop)
    return True


def check_norm(covers: Covers, norm: Norm, certificates: Sequence[Certificate]) -> float:
    """Return the bound that the certificates prove on a norm, with every case stable; or raise `Rejected`."""
    reading = _Reading(covers, certificates)
    return _h2_norm(reading) if norm.kind == "h2" else _peak_gain(reading, norm.band)


def check_loop_margin(covers: Covers, kind: str, together: bool, certificates: Sequence[Certificate]) -> float:
    """Return the margin that the certificates prove at the cut of a loop, or raise `Rejected`."""
    reading, proven = _Reading(covers, certificates), dict[Certificate, float]()
    if not covers.extra_delay >= 0 or (kind == "delay" and covers.loop.samplers and covers.has_direct_term):
        raise Rejected("a delay may change which held value a sampler reads")
    if covers.held_cut and covers.held_cut != held_channels(covers.loop, is_full=together and kind == "modulus"):
        raise Rejected("a change that mixes the channels does not do the same at the holds as in the cut")
    if covers.is_cut_between and reading.with_role("disks"):
        raise Rejected("disks stand for a margin only where the change acts alike on all aliases")
    for channel in [None] if together else range(covers.loop.shape[0]):
        for zone, certificate in reading.zones("margin", channel):
            if zone.aliases and (covers.is_cut_between or (kind == "delay" and certificate.size > covers.extra_delay)):
                raise Rejected("the change acts on the aliases that a zone keeps")
            if certificate not in proven:
                proven[certificate] = _margin_on_zone(covers, zone, kind, channel, certificate)
    return min(*proven.values(), largest_margin(kind, covers.change) if covers.is_cut_between else math.inf)


def _margin_on_zone(covers: Covers, zone: Zone, kind: str, channel: int | None, certificate: Certificate) -> float:
    def family_of(system: UncertainSystem) -> Family:
        return covers.family(system, _span(zone, certificate))

    sensitivity = UncertainSystem(covers.system(zone, "margin"))
    if certificate.role == "disks":
        return check_disks(sensitivity, kind, certificate, family_of)
    return check_opening(sensitivity, kind, channel, certificate, family_of)


def _span(zone: Zone, certificate: Certificate) -> Band:
    """Return the frequencies that a certificate is about. One for disks may be about a part of its zone."""
    low, high = certificate.family.axis if certificate.role == "disks" else zone.band
    if not zone.band[0] <= low < high <= zone.band[1]:
        raise Rejected("a certificate is about frequencies outside its zone")
    return low, high


def largest_margin(kind: str, change: float) -> float:
    """Return the largest margin whose changes all have a gain of at most `change`."""
    if not change >= 1:
        raise Rejected("the bound on the aliases does not hold for the loop with no change")
    if kind == "modulus":
        return float(downward((change - 1) / change))
    if kind == "disk":
        return float(downward(2 * (change - 1) / (change + 1)))
    return change if kind == "gain" else math.inf


def descriptions(loop: HybridLoop) -> list[Certificate]:
    """Return the loop itself in the form of certificates that claim nothing, for a checker that has no model."""
    times = [each.time for each in loop.delays] + [t for each in loop.samplers for t in (each.delay, each.period)]
    sizes = {
        "delays": [each.channels for each in loop.delays],
        "reads": [each.reads for each in loop.samplers],
        "writes": [each.writes for each in loop.samplers],
    }
    parts = {"plant": loop.plant, "times": stack([time.lft for time in times])}
    parts |= {"law": loop.law} if loop.samplers else {}
    settings = {key: np.array(value, float) for key, value in sizes.items()}
    return [
        Certificate(Family.of(UncertainSystem(lft)), Norm("stability"), (), role=role, settings=settings)
        for role, lft in parts.items()
    ]


def check_description(loop: HybridLoop, certificates: Sequence[Certificate]) -> None:
    """Raise `Rejected` unless the stored `descriptions` are those of this loop."""
    for own in descriptions(loop):
        stored = [certificate for certificate in certificates if certificate.role == own.role]
        if len(stored) != 1 or any(not np.array_equal(stored[0].settings[k], v) for k, v in own.settings.items()):
            raise Rejected("it is about a loop with other delays or samplers than the model has")
        stored[0].check_subject(own.family)


class _Reading:
    def __init__(self, covers: Covers, certificates: Sequence[Certificate]) -> None:
        if any(certificate.factor != 1 for certificate in certificates):
            raise Rejected("a certificate is not about the stated ranges")
        self.covers, self._certificates, self._reach = covers, certificates, -1.0
        self.envelopes = {path: self._envelope(path) for path in get_args(Path) if self.with_role(path)}

    def with_role(self, role: str) -> list[Certificate]:
        return [certificate for certificate in self._certificates if certificate.role == role]

    def _envelope(self, path: Path) -> Envelope:
        """Check the certificates of a path, for bands in rising order, all in the coordinates of the first."""
        certificates = self.with_role(path)
        weights = read_weights(certificates[0].settings)
        family = certificates[0].check_subject(self.covers.weighted(path, weights)).family
        edges, levels = [certificates[0].norm.band[0]], list[float]()
        for certificate in certificates:
            low, high = band = certificate.norm.band
            if not self.covers.above <= edges[-1] <= low <= high:
                raise Rejected("the bands of a bound on the plant are out of order")
            if edges[-1] < low:
                edges, levels = [*edges, low], [*levels, math.inf]
            own = family.on_axis(band)
            edges, levels = [*edges, high], [*levels, check_pieces(own, own.ranges(), certificate.pieces, band)]
        return Envelope(weights, np.array(edges), np.array(levels))

    def zones(self, subject: Subject, channel: int | None = None, inputs: Band = EVERY_FREQUENCY) -> _Zones:
        """Return the zones for one subject, after testing that they are covers, for all frequencies, and anchored.

        Those with disks in all channels count for the margin in each.
        """
        covers, number = self.covers, -1 if channel is None else channel
        own = [each for each in self.with_role(subject) if each.settings.get("channel", -1) == number]
        own += self.with_role("disks") if subject == "margin" else []
        zones = [read_zone(certificate.settings) for certificate in own]
        spans = sorted(map(_span, zones, own))
        is_chain = all(first[1] == second[0] for first, second in itertools.pairwise(spans))
        if not (spans and is_chain and (spans[0][0], spans[-1][1]) == (0, covers.top)):
            raise Rejected("the zones do not cover all frequencies")
        for zone in zones:
            if not is_at_least(zone, least_zone(covers, self.envelopes, subject, zone.band, zone.aliases, inputs)):
                raise Rejected("the aliases may be larger than a zone allows for")
        reach = max(_tops(covers, zones), default=0.0)
        if reach != self._reach:
            _check_nominal(covers.loop, reach)
            self._reach = reach
        return list(zip(zones, own, strict=True))


def _tops(covers: Covers, zones: Sequence[Zone]) -> Iterator[float]:
    """Yield the finite frequencies up to which a cover may have an approximant in the place of a delay."""
    for zone in zones:
        if zone.band[1] < math.inf:
            yield zone.band[1] + (max(zone.aliases) * covers.rate if zone.aliases else 0.0)


def _check_nominal(loop: HybridLoop, reach: float) -> None:
    """Raise `Rejected` unless the nominal loop is stable, with approximants for its delays that hold up to `reach`.

    Wherever a cover has no disc, these equal the delays. Wherever it has one, that holds both, and all between them.
    So no pole crosses the axis as they are turned into the delays.
    """
    values = loop.nominal
    lines = [fixed_delay(delay.time.at(values), reach) for delay in loop.delays]
    plant = loop.closed_by(lines, loop.plant.fix(values))
    if loop.samplers:
        is_stable = loop.cycle(plant[: loop.reads, : loop.writes], values).is_stable()
    else:
        is_stable = Family(plant).is_stable_at(np.zeros(0))
    if not is_stable:
        raise Rejected("the nominal loop is unstable, or its stability is lost in rounding")


def _on_zone(covers: Covers, zone: Zone, subject: Subject, certificate: Certificate, norm: Norm) -> float:
    """Return the bound that a certificate proves for a cover."""
    if certificate.norm != norm:
        raise Rejected("a certificate is about another norm or band than its zone")
    family = covers.family(covers.system(zone, subject), zone.band)
    if norm.kind == "h2" and not certificate.family.is_banded and is_one_system(family):
        family = family.on_axis(EVERY_FREQUENCY)
    # An H2 norm adds up all frequencies of one case, and an arc is at another place at each. So no piece may split it.
    arcs, ranges = is_arc(family), family.ranges()
    for key, ends in certificate.h2.items():
        for end in ("low", "high"):
            if key.endswith(f".{end}") and not np.array_equal(ends[arcs], getattr(ranges, end)[arcs]):
                raise Rejected("a piece of an H2 norm holds for only part of an uncertain delay")
    return certificate.check_subject(family).check()


def is_one_system(family: Family) -> bool:
    """Whether a cover has only the model's own quantities. Each case is then one system, on the whole axis.

    Its H2 norm, for which there are sharper proofs than for a band, is at least the part that belongs to the zone.
    """
    return not any(is_own_name(variable.name) for variable in family.closed().variables)


def is_arc(family: Family) -> Array:
    """Return for each variable of a cover whether it is the place on the arc of an uncertain delay."""
    return np.array([is_own_name(variable.name) and not variable.turn for variable in family.variables], bool)


def norm_on_zone(band: Band, zone: Band) -> Norm:
    """Return what a peak gain over a band asks of a zone."""
    low, high = max(band[0], zone[0]), min(band[1], zone[1])
    return Norm("hinf", (low, high)) if low <= high else Norm("stability")


def _peak_gain(reading: _Reading, band: Band) -> float:
    covers, bound = reading.covers, 0.0
    for zone, certificate in reading.zones("gain"):
        norm = norm_on_zone(band, zone.band)
        found = _on_zone(covers, zone, "gain", certificate, norm)
        bound = max(bound, found) if norm.kind == "hinf" else bound
    if not covers.loop.samplers or band[1] < covers.top:
        return bound
    direct = 0.0
    if has_path(covers.path("direct")):
        if "direct" not in reading.envelopes or len((weights := reading.envelopes["direct"].weights).corners):
            raise Rejected("a bound on the plant above the Nyquist frequency is missing")
        level = reading.envelopes["direct"].highest(np.array(max(band[0], covers.above)), np.array(band[1]))
        direct = float(upward(level * weights.rows.max() * weights.columns.max()))
    if not has_path(covers.path("fold")):
        return max(bound, direct)
    for zone, certificate in reading.zones("folded gain", inputs=band):
        folded = _on_zone(covers, zone, "folded gain", certificate, Norm("hinf", zone.band))
        bound = max(bound, combined(direct, [folded], zone.boost))
    return bound


def _h2_norm(reading: _Reading) -> float:
    covers, zones = reading.covers, reading.zones("h2")
    parts = [_h2_on_zone(covers, zone, certificate) for zone, certificate in zones]
    direct = 0.0
    if covers.loop.samplers and has_path(path := covers.path("direct")):
        family = covers.family(path, (covers.above, math.inf))
        found = [
            replace(each, norm=Norm("h2")).check_subject(family).check() for each in reading.with_role("direct h2")
        ]
        direct = min(found, default=math.inf)
    is_correlated = bool(covers.loop.samplers) and has_path(covers.path("fold"))
    return combined(direct, parts, min(zone.boost for zone, _ in zones) if is_correlated else math.inf)


def _h2_on_zone(covers: Covers, zone: Zone, certificate: Certificate) -> float:
    if certificate.norm.kind != "hinf":
        return _on_zone(covers, zone, "h2", certificate, Norm("h2"))
    gain = _on_zone(covers, zone, "h2", certificate, Norm("hinf", zone.band))
    return h2_from_peak(gain, covers.family(covers.system(zone, "h2"), zone.band))


def h2_from_peak(gain: float, family: Family) -> float:
    """Bound the H2 norm of a family on its band, given its peak gain there.

    The spectrum is the sum of the squared singular values, and each of those is at most the gain.
    """
    rank, (low, high) = min(family.lft.shape) - family.extra, family.axis
    return float(upward(gain * math.sqrt(rank * (high - low) / math.pi))) if gain else 0.0


def combined(direct: float, parts: Sequence[float], boost: float) -> float:
    """Bound the size of a sum: of what passes the plant directly above the Nyquist frequency, and of the `parts`.

    The first, d, overlaps only with the aliases, a, in the parts. For any θ > 0, |d + a|² is at most
    ``(1 + θ)|d|² + (1 + 1/θ)|a|²``. The parts have paid for the second term with their `boost`, whose square is
    1 + 1/θ.
    """
    if direct and not boost > 1:
        return math.inf
    factor = 1 + 1 / ((boost - 1) * (boost + 1)) if direct else 0.0
    return float(upward(math.hypot(math.sqrt(factor) * direct, *parts), len(parts)))
