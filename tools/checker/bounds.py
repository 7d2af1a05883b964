"""What one certificate proves of a requirement."""

import math
import re

from flint import arb, ctx

from .arithmetic import CASE_BITS, INF, Entry, balls, h2_norm, require
from .gains import prove_nominal, prove_pieces
from .h2 import prove_h2
from .reading import Block, Certificate


def loop_blocks(system: Certificate, entry: Entry) -> list[Block]:
    """The uncertainties that a margin adds, by channel. They are named loop_0 and so on, and are not the model's."""
    named = [(re.fullmatch(r"_*loop_+(\d{1,9})_*", block.name), block) for block in system.parameters + system.dynamics]
    numbered = [(int(match[1]), block) for match, block in named if match and block.name not in entry["worst"]]
    return [block for _, block in sorted(numbered, key=lambda pair: pair[0])]


def infer_kind(entry: Entry, systems: list[Certificate]) -> str:
    """The kind of a result that does not state it. A modulus and a disk margin of one loop have the same proof."""
    first = systems[0]
    if first.size == 0:
        return "stability margin" if first.norm == "stability" else first.norm
    if first.norm == "hinf":
        return "modulus margin"
    if first.has_arcs:
        return "phase margin" if (first.low[:, len(first.parameters) :] < 0).any() else "delay margin"
    if entry["lower"] == min(system.size for system in systems) and (loops := loop_blocks(first, entry)):
        return "disk margin" if loops[0].kind == "dynamics" else "gain margin"
    return "poles"


def prove_norm(system: Certificate, kind: str = "") -> arb:
    """Prove that no case has a pole on its axis. Returns a bound on its norm, which may be infinite."""
    if system.norm == "h2" and "h2.pieces" in system.arrays:
        return prove_h2(system)
    gain = prove_pieces(system, kind)
    if system.norm != "stability" and system.is_zero:
        return arb(0)
    if system.norm == "h2" and system.is_certain and not system.matrix[system.states :, system.states :].any():
        with ctx.workprec(CASE_BITS):
            return h2_norm(balls(system.matrix), system.states)
    return gain


def prove_disks(system: Certificate, kind: str, entry: Entry) -> arb:
    """Prove stability with a disk in every loop. Returns the margin whose changes all lie in those disks."""
    require(kind in ("gain margin", "phase margin", "disk margin"), f"disks imply no {kind}")
    require(system.norm == "stability" and system.size < 2, "the certificate is not one of stability with disks")
    size = prove_bound(system, "disk margin", entry)
    return {"gain margin": (2 + size) / (2 - size), "phase margin": 2 * (size / 2).atan()}.get(kind, size).lower()


def prove_bound(system: Certificate, kind: str, entry: Entry) -> arb:
    """Prove that every case is stable. Returns an upper bound on a norm or a ratio, or a lower bound on a margin.

    For the cover of a zone, that is only its band's part of the proof.
    """
    norms = {"hinf": "hinf", "h2": "h2", "modulus margin": "hinf", "disk margin": "hinf stability"}
    fits = system.norm in norms.get(kind, "stability").split()
    fits &= system.has_arcs == (kind in ("phase margin", "delay margin"))
    fits &= (system.size == 0) == (kind in ("hinf", "h2", "stability margin"))
    require(fits and (system.inputs == system.outputs or not system.has_arcs), f"the certificate is not for a {kind}")
    require(system.factor == 1 or kind == "stability margin", "the certificate is not for the stated ranges")
    require(system.band in ((0, INF), system.axis) or kind == "hinf", "the certificate is not for all frequencies")
    loops = loop_blocks(system, entry)
    if kind == "gain margin":
        valid = all(block.kind == "real" and block.nominal == 1 and block.low > 0 for block in loops)
        require(loops and valid, "the certificate has no uncertain gains in its loops")
    if kind == "disk margin" and system.norm == "stability":
        require(loops and all(block.kind == "dynamics" for block in loops), "the certificate has no disks in its loops")

    if system.role is None:
        prove_nominal(system)
    gain = prove_norm(system, kind)
    if kind in ("hinf", "h2"):
        return gain
    if system.norm == "hinf":
        return arb(INF) if gain == 0 else 1 / gain
    if kind == "stability margin":
        complete = not system.dynamics and all(block.wraps(system.factor) for block in system.parameters)
        return arb(INF if complete else system.factor)
    if kind == "phase margin" and system.size >= math.pi:
        return arb(INF)
    if kind == "gain margin":
        covered = all(block.high >= system.size and block.low <= 1 / system.size for block in loops)
        require(covered, "the gains in the loops do not range from 1 / size to size")
    return arb(system.size)
