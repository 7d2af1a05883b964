"""Confirm a saved result of sdtlib without sdtlib: python tools/check_certificate.py DIR

This reads DIR/result.json and DIR/certificate.npz, as docs/reference/certificate-format.md specifies them, and proves
again what docs/theory says that they prove. Inequalities are decided in ball arithmetic, or by comparing stored
doubles. The balls are Arb's (Johansson 2017); the band test first tries balls of doubles, with their rounding bounded.
Otherwise NumPy reads the archive, suggests bases that need not be accurate, and makes the spot checks named below.

It confirms, for the stored systems: stability, peak gains, H2 norms, the stability margin and the loop margins; that
each witness is a case in the ranges and attains its bound; and that each status follows. For a loop with delays or
samplers it also confirms the nominal loop's stability, the envelopes, the sums over aliases, that the zones leave no
gap, and how their bounds combine.

For such a loop, these are checked but not proven:
- that each cover and envelope was made from the stored plant, times and law, and whether a cut lies at a hold. They are
  compared with the exact formulas at three frequencies and two cases, in floating point, with the discs of kept aliases
  at zero. That finds a gross mismatch, but not a lost mode that no signal shows.
- the witness of an H2 norm with delays and no sampler, which is integrated in floating point.
- a witness of a sampled loop that also has a delay block, or a delay between continuous signals. It is replayed with
  Pade's approximant for that delay.

The parts of a pointing budget are proven. Their distributions are combined in floating point, with the stored terms.

It cannot confirm:
- that the stored systems, ranges, bands and limits are those of your model, that every loop and every side of a pole
  region has its certificate, or that a system was made for its stated `size`. `sdtlib check` does that.
- a requirement with no certificate, such as one with an unstable case: no system is stored to replay its witness on.
- the witness of a pole region, because the region is not stored. Its certificates are checked.
- a witness that touches the boundary of stability without crossing it, or whose pole is at infinite frequency.
- a witness with uncertain dynamics inside a sampled law, because the rule that makes them discrete is not stored.
- a certificate with `slopes`.
- the witness of a composite requirement, or that it has all its parts. The parts and their combination are checked.

A requirement in time has a proof of stability alone, and only that is checked. `sdtlib check` runs its samples again.

Its parts are in the folder `checker`. In the order of reading: arithmetic, reading, gains, h2, bounds, witnesses and
requirements; then for delays and samplers loop, sampling, envelopes, hybrid, hybrid_witnesses and assembly.
Last come composites and budgets.

The exit status is 0 if every claim is confirmed, 1 if any is rejected or not confirmed, and 2 if a file is unreadable.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from checker.arithmetic import BITS, Entry, Rejected, Unconfirmed, expect
from checker.composites import confirm_composite
from checker.reading import fields
from checker.requirements import confirm
from flint import ctx


def parse(text: str) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> Entry:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("a key is given twice")
        return dict(pairs)

    return json.loads(text, object_pairs_hook=mapping)


def say(line: str) -> None:
    """Print a line in which names from the files cannot act on the terminal."""
    print("".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in line), flush=True)


def check(result: Any, header: Any, store: dict[str, np.ndarray]) -> bool:
    """Print a line for each requirement, and return whether all is confirmed."""
    result = fields(
        result, "result.json", "format requirements", "values fixed conflict approximated timed parts left_out tuning"
    )
    header = fields(header, "the header", "kind format requirements")
    for place, data in (("result.json", result), ("the header", header)):
        expect(type(data["format"]) is int and data["format"] == 1, f"{place} has the unknown format {data['format']}")
        expect(isinstance(data["requirements"], dict), f"the requirements of {place} are not a mapping")
        constants: list[str] = []
        json.loads(json.dumps(data), parse_constant=constants.append)
        expect(not constants, f"{place} holds NaN or infinity")
    expect(header["kind"] == "certificate", f"the header has the unknown kind {header['kind']!r}")
    expect(result["requirements"], "result.json has no requirements")
    parts = result.get("parts", {})
    expect(isinstance(parts, dict) and not parts.keys() & result["requirements"].keys(), "'parts' is not understood")
    entries, proven = parts | result["requirements"], {}
    for name in header["requirements"]:
        expect(name in entries, f"'{name}' has a certificate, but no entry in result.json")
    timed = result.get("timed", [])
    expect(isinstance(timed, list) and all(isinstance(name, str) for name in timed), "'timed' is not a list of names")
    confirmed = True
    for name, entry in entries.items():
        facts: list[str] = []
        try:
            with np.errstate(all="ignore"), ctx.workprec(BITS):
                if isinstance(entry, dict) and "parts" in entry:
                    confirm_composite(name, entry, proven, facts)
                else:
                    confirm(entry, header["requirements"].get(name, []), store, timed, facts)
                    proven[name] = entry
            say(f"{name}: confirmed: {'; '.join(facts)}")
            continue
        except Rejected as failure:
            verdict = f"REJECTED: {failure}"
        except Unconfirmed as failure:
            verdict = f"NOT CONFIRMED: {failure}"
        except (ArithmeticError, LookupError, MemoryError, TypeError, ValueError) as failure:
            verdict = f"NOT CONFIRMED: its data could not be processed ({type(failure).__name__}: {failure})"
        say(f"{name}: {verdict}" + (f" (proven so far: {'; '.join(facts)})" if facts else ""))
        confirmed = False
    expect(not (confirmed and store), f"the array '{min(store, default='')}' is unknown")
    if result.get("approximated"):
        say(f"Some blocks were approximated before these systems were stored: {json.dumps(result['approximated'])}")
    return confirmed


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder with result.json and certificate.npz")
    folder = parser.parse_args(arguments).folder
    path = folder / "result.json"
    try:
        result = parse(path.read_text(encoding="utf-8-sig"))
        path = folder / "certificate.npz"
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            store = {name: np.asarray(archive[name]) for name in archive.files}
            if len(store) < len(archive.files) or "header" not in store:
                raise ValueError("it has no header, or an array twice")
        header = parse(str(store.pop("header")))
    except Exception as failure:  # A damaged archive raises whatever its decompressor does.
        say(f"UNREADABLE: {path}: {failure}")
        return 2
    try:
        confirmed = check(result, header, store)
    except Unconfirmed as failure:
        say(f"NOT CONFIRMED: {failure}")
        return 1
    if confirmed:
        say("All is confirmed for the stored systems. That they and their ranges are your model's is not checked here.")
    return 0 if confirmed else 1


if __name__ == "__main__":
    sys.exit(main())
