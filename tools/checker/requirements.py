"""Whether the bounds and the status of each requirement follow from its certificates."""

from typing import Any

import numpy as np
from flint import arb, ctx

from .arithmetic import BOUND_TOLERANCE, CASE_BITS, INF, WITNESS_TOLERANCE, Entry, expect, require
from .bounds import infer_kind, prove_bound, prove_disks
from .gains import prove_nominal
from .hybrid import HybridProof
from .hybrid_witnesses import replay_hybrid
from .reading import MARGINS, NORMS, Certificate, fields, number
from .witnesses import largest, replay

IN_TIME = ("overshoot", "settling", "peak")


def read_entry(value: Any) -> Entry:
    required = "status limit lower upper stable worst frequency channel"
    entry = fields(value, "the entry", required, "kind change stopped_by reason timed proven samples")
    for key in ("lower", "upper", "frequency"):
        entry[key] = INF if entry[key] is None else number(entry[key], f"'{key}'")
        expect(entry[key] >= 0, f"'{key}' is negative")
    if entry["limit"] is not None:
        entry["limit"] = number(entry["limit"], "'limit'")
    expect(entry["status"] in ("met", "violated", "undecided", "objective"), f"{entry['status']!r} is not a status")
    expect(entry.get("kind") in (None, *NORMS, *MARGINS, *IN_TIME), f"the kind {entry.get('kind')!r} is unknown")
    expect(entry["stable"] is None or type(entry["stable"]) is bool, "'stable' is not true, false or null")
    expect(
        entry["channel"] is None or (type(entry["channel"]) is int and entry["channel"] >= 0),
        "'channel' is not a count",
    )
    expect(isinstance(entry["worst"], dict), "'worst' is not a mapping")
    return entry


def prove_status(entry: Entry, is_margin: bool, proven: arb, attained: arb) -> None:
    """`met` and `violated` must follow from the proven numbers, with no tolerance, and from the stated ones."""
    status, limit, stable = entry["status"], entry["limit"], entry["stable"]
    met, violated, decided = False, stable is False, stable is False
    if limit is not None:
        sign, (safe, reached) = (-1, ("lower", "upper")) if is_margin else (1, ("upper", "lower"))
        met = stable is True and sign * entry[safe] <= sign * limit and sign * proven <= sign * limit
        violated |= sign * entry[reached] > sign * limit and sign * attained > sign * limit
        decided |= met or (violated and abs(entry[reached] - limit) > BOUND_TOLERANCE * abs(limit))
    follows = {
        "met": met,
        "violated": violated,
        "undecided": not decided and (limit is not None or stable is None),
        "objective": limit is None and not violated,
    }
    require(follows[status], f"the status '{status}' does not follow from the bounds and the limit")


def confirm_stability(entry: Entry, systems: list[Certificate], timed: list[str], facts: list[str]) -> None:
    """A requirement in time claims no proof but that of stability. Its figure and its samples are not checked."""
    require(entry.get("proven") is False and entry["upper"] == INF, "a requirement in time cannot be proven")
    if timed:
        HybridProof(systems, timed).prove("poles", entry)
    else:
        expect(len(systems) == 1, "it has more than one certificate")
        prove_bound(systems[0], "stability margin", entry)
        require(systems[0].factor == 1, "the certificate is not for the stated ranges")
    require(entry["stable"] is not False, "no case in the ranges is shown to fail")
    facts.append(f"stable; its {entry['kind']} and its status '{entry['status']}' are not proven, and not checked here")


def confirm(value: Any, headers: Any, store: dict[str, np.ndarray], timed: list[str], facts: list[str]) -> None:
    """Confirm one requirement, or raise. What has been proven so far is added to `facts`."""
    entry = read_entry(value)
    timed = entry.get("timed", timed)
    expect(isinstance(timed, list) and all(isinstance(name, str) for name in timed), "'timed' is not a list of names")
    expect(isinstance(headers, list), "its certificates are not a list")
    expect(headers, f"it has no certificate, so no system is stored on which to test '{entry['status']}'")
    systems = [Certificate(header, store) for header in headers]
    has_disks = not timed and entry.get("kind") in MARGINS and [system.role for system in systems] == ["disks"]
    expect(
        has_disks or all((system.role is not None) == bool(timed) for system in systems),
        "'timed' and the roles do not go together",
    )
    expect(entry.get("kind") or not timed, "a hybrid result does not state its kind")
    kind = entry.get("kind") or infer_kind(entry, systems)
    is_margin = kind in MARGINS
    if kind in IN_TIME:
        return confirm_stability(entry, systems, timed, facts)

    if timed:
        proof = HybridProof(systems, timed)
        bounds, band = [proof.prove(kind, entry)], proof.band
    elif has_disks:
        require(systems[0].axis == (0, INF), "the certificate is not for all frequencies")
        prove_nominal(systems[0])
        bounds, band = [prove_disks(systems[0], kind, entry)], (0, INF)
    elif kind in MARGINS[1:] and [(system.norm, system.size) for system in systems] == [("stability", 0)]:
        prove_bound(systems[0], "stability margin", entry)  # It claims stability alone, and so the least margin.
        require(systems[0].factor == 1, "the certificate is not for the stated ranges")
        bounds, band = [arb(1 if kind == "gain margin" else 0)], (0, INF)
    else:
        expect(len(systems) == 1 or kind not in ("hinf", "h2", "stability margin"), "it has more than one certificate")
        bounds, band = [prove_bound(system, kind, entry) for system in systems], systems[0].band
    for name in store:
        expect(not any(name.startswith(system.arrays.prefix) for system in systems), f"the array '{name}' is unknown")
    if is_margin:
        proven, stated = -largest(-bound for bound in bounds), entry["lower"]
        holds = proven >= arb(stated) * (1 - BOUND_TOLERANCE)
    else:
        proven, stated = largest(bounds), entry["upper"]
        holds = proven <= arb(stated) * (1 + BOUND_TOLERANCE)
    require(holds, f"the certificate proves {float(proven):.10g}, not {stated:.10g}")
    require(entry["lower"] <= entry["upper"] * (1 + WITNESS_TOLERANCE), "'lower' is above 'upper'")
    is_robust = kind != "stability margin" or proven >= 1
    require(is_robust or entry["stable"] is not True, "stability is not proven for the whole of the stated ranges")
    name = "modulus or disk margin" if kind == "modulus margin" and "kind" not in entry else kind
    name = "so is each stored side, for a pole ratio" if kind == "poles" and not timed else name
    span = " from {:g} to {:g} rad/s".format(*band) if band != (0, INF) else ""
    facts.append(f"{'stable, ' if is_robust else ''}{name} {'>=' if is_margin else '<='} {stated:.10g}{span}")

    reached = entry["upper" if is_margin else "lower"]
    attained = arb(reached)
    if reached != (INF if is_margin else 0):
        expect(kind != "poles", "the witness of a pole region cannot be replayed, because the region is not stored")
        inside = kind != "hinf" or band[0] <= entry["frequency"] <= band[1]
        require(inside, "the witness's frequency is outside the band")
        with ctx.workprec(CASE_BITS):
            attained = replay_hybrid(proof.loop, kind, entry) if timed else replay(systems, kind, entry)
    require(entry["stable"] is not False or (not is_robust and attained <= 1), "no case in the ranges is shown to fail")
    if attained.is_finite() or not is_margin:
        facts.append(f"the witness attains {reached:.10g}")
    prove_status(entry, is_margin, proven, attained)
    facts.append(entry["status"] + ("" if entry["limit"] is None else f" for the limit {entry['limit']:.10g}"))
