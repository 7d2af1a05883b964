"""What the certificates of a loop with delays or samplers prove together: docs/theory/hybrid.md."""

import math
from collections.abc import Sequence
from itertools import pairwise

from flint import arb, ctx

from .arithmetic import CASE_BITS, INF, Entry, dies_out, expect, is_stable, quarters, require
from .assembly import compare_all, find_holds
from .bounds import loop_blocks, prove_bound, prove_disks, prove_norm
from .envelopes import PATHS, Envelope, Zone, above, least_ratio
from .h2 import is_pointwise
from .loop import Loop
from .reading import MARGINS, Certificate
from .sampling import Period
from .witnesses import largest

ZONES = ("stability", "gain", "folded gain", "h2", "margin", "disks")
ROLES = {"hinf": {"gain", "folded gain", *PATHS}, "h2": {"h2", "direct h2", "loop", "spill", "fold"}}


class HybridProof:
    """The certificates of one requirement. After `prove`, `band` holds the frequencies at which a peak gain counts."""

    def __init__(self, systems: Sequence[Certificate], timed: list[str]) -> None:
        self.systems, self.loop, self.band = systems, Loop(systems, timed), (0, INF)
        self.zones = [Zone(self.loop, system) for system in systems if system.role in ZONES]
        self.envelopes = {path: Envelope(self.loop, path, systems) for path in PATHS}

    def prove(self, kind: str, entry: Entry) -> arb:
        """Prove that every case is stable. Returns an upper bound on a norm, or a lower bound on a margin."""
        loop, roles = self.loop, {system.role for system in self.systems if system not in self.loop.systems}
        is_stability = roles <= {"stability", "loop"}
        allowed = ROLES.get(kind, {"margin", "disks", "loop"} if kind in MARGINS[1:] else set())
        expect(is_stability or roles <= allowed, f"the roles {sorted(map(str, roles))} are not those of a {kind}")
        expect(loop.law or roles <= set(ZONES) - {"folded gain"}, "a loop with no sampler has certificates for aliases")
        widened = loop.plant.size if kind == "stability margin" else 0
        for system in self.systems:
            stated = system.factor == 1 and (system.size == widened or system.role in ("margin", "disks"))
            require(stated, f"'{system.arrays.prefix}' is not for the stated ranges")
            self.compare_ranges(system, kind, entry)
        self.prove_nominal()

        if not roles:
            require(loop.law and not loop.blocks and not loop.delays, "a loop that is uncertain or delayed needs zones")
        elif is_stability:
            for zone in self.chain("stability"):
                prove_zone(zone, "stability")
        bound = arb({"gain margin": 1}.get(kind, 0 if kind in MARGINS else INF))
        has_cut = bool(loop.law) and bool(roles & {"margin", "disks"})
        holds = find_holds(loop) if has_cut and not self.envelopes["loop"].has_change else None
        is_between = has_cut and holds is None
        if holds is not None and kind == "modulus margin" and any(zone.channel < 0 for zone in self.zones):
            require(
                find_holds(loop, mixed=True), "a change that mixes the channels of this cut cannot be made at the holds"
            )
        if roles and loop.law:
            require(self.envelopes["loop"].steps, "the envelope 'loop' is missing")
            self.envelopes["loop"].prove(corners=True, cut=is_between)
            for zone in self.zones:
                zone.prove_disc(self.envelopes["loop"])
        if kind == "stability margin":
            complete = all(block.wraps(1) for block in loop.blocks.values())
            bound = arb(INF if complete else widened)
        elif not is_stability:
            norms = {"hinf": self.prove_peak, "h2": self.prove_h2}
            bound = norms[kind]() if kind in norms else self.prove_margin(kind, entry, is_between)

        change = max(zone.change for zone in self.zones) if is_between else None
        compare_all(loop, self.zones, self.envelopes, self.systems, kind, holds, change)
        return bound

    def compare_ranges(self, system: Certificate, kind: str, entry: Entry) -> None:
        """Each variable must be the loop's own with its range, or an arc, an angle or a disc, or a margin's change."""
        has_changes = system.role == "disks" or (system.role == "margin" and kind in ("gain margin", "disk margin"))
        changes = loop_blocks(system, entry) if has_changes else []
        for block in system.blocks:
            if block.is_made_up:
                whole = block.kind != "real" or (block.nominal, block.low, block.high) == (0, -1, 1)
                require(whole, f"the arc {block.name} does not range from -1 to 1")
            elif block not in changes:
                own = self.loop.blocks.get(block.name)
                same = own and all(
                    getattr(own, key) == getattr(block, key) for key in ("nominal", "low", "high", "shape")
                )
                require(same, f"{block.name} does not have the loop's range in '{system.arrays.prefix}'")

    def prove_nominal(self) -> None:
        loop, ends = self.loop, [0.0]
        for zone in self.zones:
            shift = 2 * above(loop.nyquist) * max(zone.aliases) if zone.aliases else 0
            ends += [end + shift for end in zone.band if end < INF]
        with ctx.workprec(CASE_BITS):
            case = loop.case()(1)
            plant = case.approximated(math.nextafter(max(ends), INF))
            if loop.law:
                stable = dies_out(Period(loop, plant, case.law, case.waits).transition())
            else:
                stable = is_stable(quarters(plant.matrix, plant.states)[0])
        require(stable, "the nominal loop is not proven stable")

    def chain(self, role: str, channel: int = -1) -> list[Zone]:
        """The zones of a role, proven to follow each other from 0 to infinity, or to the Nyquist frequency.

        Those with disks count for the margin of every channel, each on the part of its band that is its axis.
        """
        zones = [zone for zone in self.zones if zone.system.role == role and zone.channel == channel]
        zones += [zone for zone in self.zones if zone.system.role == "disks" and role == "margin"]
        zones.sort(key=lambda zone: zone.span)
        reach = 0.0
        for zone in zones:
            require(zone.span[0] == reach, f"the zones '{role}' leave a gap, or overlap, at {reach:g} rad/s")
            is_one_system = zone.system.norm == role == "h2" and not is_pointwise(zone.system)
            is_inside = zone.band[0] <= zone.span[0] and zone.span[1] <= zone.band[1]
            fits = zone.system.axis == zone.span or is_one_system
            require(fits and is_inside, f"the certificate of {zone.name} is for another band")
            reach = zone.span[1]
        complete = self.loop.nyquist <= reach if self.loop.law else reach == INF
        require(complete, f"the zones '{role}' leave a gap, or overlap, at {reach:g} rad/s")
        return zones

    def prove_margin(self, kind: str, entry: Entry, is_between: bool) -> arb:
        loop, bounds = self.loop, []
        require(loop.inputs == loop.outputs > 0, "the plant does not have the signals of a cut")
        channels = [zone.channel for zone in self.zones if zone.system.role == "margin"]
        together = all(channel < 0 for channel in channels)
        expect(together or min(channels) >= 0, "some zones open all channels, and some one")
        chains = [self.chain("margin", channel) for channel in ([-1] if together else range(loop.inputs))]
        for zone in dict.fromkeys(zone for chain in chains for zone in chain):
            if zone.system.role == "disks":
                require(not is_between, "disks do not stand for a margin between continuous signals")
                require(
                    len(loop_blocks(zone.system, entry)) == loop.inputs, f"{zone.name} lacks a disk in some channel"
                )
                bounds.append(prove_disks(zone.system, kind, entry))
                continue
            system, changes = zone.system, loop_blocks(zone.system, entry)
            opened = system.inputs if system.has_arcs or system.norm == "hinf" else len(changes)
            require(opened == (loop.inputs if together else 1), f"{zone.name} does not open the channels of the cut")
            require(
                system.norm != "hinf" or kind != "disk margin" or opened == 1, "disks that change together need loops"
            )
            bound = prove_bound(system, kind, entry)
            if is_between:
                require(not zone.aliases and zone.change >= 1, f"{zone.name} keeps an alias, or has a 'change' below 1")
                change = arb(zone.change)
                most = {
                    "gain margin": change,
                    "modulus margin": 1 - 1 / change,
                    "disk margin": 2 * (change - 1) / (change + 1),
                }
                bounds.append(most.get(kind, bound))
            elif loop.law and kind == "delay margin":
                require(not loop.passes_no_state().any(), "a delay at a hold needs a plant whose part D is zero")
                bounds.append(arb(zone.extra_delay) if zone.aliases else bound)
            bounds.append(bound)
        return min(bound.lower() for bound in bounds)

    def prove_peak(self) -> arb:
        loop, zones = self.loop, self.chain("gain")
        counted = [zone for zone in zones if zone.system.norm == "hinf"]
        gains = [prove_zone(zone, "hinf" if zone in counted else "stability") for zone in zones]
        bounds = [gain for zone, gain in zip(zones, gains, strict=True) if zone in counted]
        bands = [zone.system.band for zone in counted]
        require(
            all(a[1] == b[0] for a, b in pairwise(bands)), "the bands on which the zones bound the gain leave a gap"
        )
        if loop.law:
            self.prove_spills([*counted, *(zone for zone in self.zones if zone.system.role == "folded gain")])
        if loop.law and (not bands or bands[-1][1] == zones[-1].band[1]):
            bands.append(self.band_above(bands[-1][1] if bands else None))
            bounds.append(self.prove_peak_above(*bands[-1]))
        else:
            unused = any(system.role in ("fold", "direct", "folded gain") for system in self.systems)
            expect(
                not unused, "it has certificates for inputs above the Nyquist frequency, which its band does not reach"
            )
        require(bands, "no zone bounds the gain")
        self.band = (bands[0][0], bands[-1][1])
        return largest(bounds)

    def prove_spills(self, zones: Sequence[Zone]) -> None:
        self.envelopes["spill"].prove(corners=False)
        for zone in zones:
            require(zone.boost >= 1, f"the boost of {zone.name} is below 1")
            zone.prove_spill(self.envelopes["spill"])

    def band_above(self, start: float | None) -> tuple[float, float]:
        """The part of the band above the zones. It is stored only as the span of the envelopes `fold` and `direct`."""
        spans = {
            (each.bands[0][0], each.bands[-1][1]) for path in ("fold", "direct") if (each := self.envelopes[path]).bands
        }
        require(len(spans) <= 1, "the envelopes 'fold' and 'direct' do not span the same band")
        low, high = spans.pop() if spans else (self.zones[-1].band[1], INF)
        return (low, high) if start is None else (start, max(start, high))

    def prove_peak_above(self, low: float, high: float) -> arb:
        """A bound on the gain from an input above the Nyquist frequency."""
        fold, direct = self.envelopes["fold"], self.envelopes["direct"]
        levels = []
        for envelope in (fold, direct):
            envelope.prove(corners=False)
            levels.append(envelope.highest(low, high) * float(envelope.columns.max()))
            require(levels[-1].is_finite(), f"there is a gap in the envelope '{envelope.path}'")
        alpha = levels[1] * float(direct.rows.max())
        if not fold.exists:
            expect(
                all(zone.system.role == "gain" for zone in self.zones), "it has zones for a path that does not exist"
            )
            return alpha
        bounds = []
        for zone in self.chain("folded gain"):
            require(zone.system.band == zone.band, f"the folded gain is not bounded in all of {zone.name}")
            require(
                least_ratio(zone.noise, fold.rows) >= levels[0], f"'noise' of {zone.name} is too small for the envelope"
            )
            bounds.append(combine(alpha, prove_zone(zone, "hinf"), zone.boost))
        return largest(bounds)

    def prove_h2(self) -> arb:
        zones, fold = self.chain("h2"), self.envelopes["fold"]
        norms = [prove_variance(zone) for zone in zones]
        if not all(norm.is_finite() for norm in norms):
            return arb(INF)
        gamma = largest([sum(norm.upper() ** 2 for norm in norms)]).sqrt()
        if not self.loop.law:
            return gamma
        self.prove_spills(zones)
        fold.prove(corners=True)
        for zone in zones:
            zone.prove_noise(fold)
        direct = [system for system in self.systems if system.role == "direct h2"]
        require(len(direct) == 1 or not (direct or self.loop.has_path("direct")[0].any()), "it needs one 'direct h2'")
        alpha = arb(0)
        for system in direct:
            fits = system.norm == "h2" and system.axis[0] <= self.loop.nyquist and system.axis[1] == INF
            require(
                fits and not system.has_arcs, "'direct h2' is not an H2 norm from the Nyquist frequency to infinity"
            )
            alpha = prove_norm(system)
        return combine(alpha, gamma, min(zone.boost for zone in zones) if fold.exists else None)


def prove_zone(zone: Zone, norm: str) -> arb:
    """Prove that no case of a cover has a pole in its zone. Returns a bound on its norm."""
    system = zone.system
    inside = norm != "hinf" or (zone.band[0] <= system.band[0] and system.band[1] <= zone.band[1])
    require(
        system.norm == norm and inside and not system.has_arcs, f"the certificate of {zone.name} is not for its role"
    )
    return prove_norm(system)


def prove_variance(zone: Zone) -> arb:
    """A bound on a zone's part of an H2 norm: from a majorant, or from the peak of all its singular values."""
    system = zone.system
    if system.norm != "hinf":
        return prove_zone(zone, "h2")
    require(system.band == zone.band and zone.band[1] < INF, f"the gain is not bounded in all of {zone.name}")
    width = min(system.inputs, system.outputs) * (arb(zone.band[1]) - zone.band[0])
    return prove_zone(zone, "hinf") * (width / arb.pi()).sqrt()


def combine(alpha: arb, gamma: arb, boost: float | None) -> arb:
    """The norm of a direct part and one through the samples, which overlap in one alias unless there is no boost."""
    if not (alpha.is_finite() and gamma.is_finite()):
        return arb(INF)
    factor = arb(1)
    if boost is not None and not alpha.is_zero():
        require(boost > 1, "the boost is not above 1")
        factor = 1 / (1 - 1 / arb(boost) ** 2)
    return (factor * alpha.upper() ** 2 + gamma.upper() ** 2).upper().sqrt()
