"""Printed results: the F06 file of MSC, NX and MYSTRAN, and the output of NASTRAN-95."""

from __future__ import annotations

import re

import numpy as np

from ...common.errors import FileError
from ...numerics.linear import Array
from .deck import Entry, case_control_parameter, number, parse_cards
from .results import Results, add_grid_values

_SPACED_TITLE = re.compile(r"(?:[A-Z] ){5}")
_ECHO = re.compile(r" *[0-9]+- {8}(.*)")
_FATAL = re.compile(r"^.? *(?:\*\*\* *(?:USER|SYSTEM) FATAL|\*ERROR +[0-9]).*", re.MULTILINE)
_FACTOR_HEADS = re.compile(r"MODE(?:NO\.)?(?:FREQUENCY|CYCLES)T1T2T3R1R2R3")
_PARTIAL_ECHO = re.compile(r"[0-9]*ECHO=.*SORT\(")
"""ECHO = SORT(cards) prints only some kinds of card, so the echo may lack a PARAM."""
_TITLES = {
    "GRIDPOINTWEIGHTGENERATOR": "weight",
    "SORTEDBULKDATAECHO": "echo",
    "REALEIGENVALUES": "eigenvalues",
    "EIGENVECTOR": "vectors",
    "FORCESOFSINGLE-POINTCONSTRAINT": "reactions",
    "SPCFORCES": "reactions",
    "MODALPARTICIPATIONFACTORS": "factors",
}


def read_f06(text: str) -> Results:
    """Return the tables of a run that ended normally."""
    if not re.search("NASTRAN|MYSTRAN", text, re.IGNORECASE):
        raise FileError("this is not a NASTRAN result: it is none of F06, OP2 and OP4")
    if fatal := _FATAL.search(text):
        raise FileError(f"the run failed: {' '.join(fatal.group().split())[:200]}")
    if "END OF JOB" not in text and "MYSTRAN END" not in text:
        raise FileError(
            "the file is cut short, or is not a result: it lacks the line that ends a run (END OF JOB or MYSTRAN END)"
        )
    reader = _Reader(mystran="MYSTRAN END" in text)
    for index, line in enumerate(text.split("\n")):
        try:
            reader.take(line.rstrip())
        except FileError as error:
            raise FileError(f"line {index + 1}: {error.cause}") from None
    return reader.finish()


class _Reader:
    """Follows the titles, and gives each row of numbers to the table that it is under."""

    def __init__(self, mystran: bool) -> None:
        self._mystran = mystran
        self._results = Results()
        self._table = ""
        self._mode = 0
        self._eigenvalue: float | None = None
        self._weight: list[Array] = []
        self._echo: list[str] = []
        self._parameters: dict[str, Entry] = {}
        self._is_echo_partial = self._may_continue_factors = False
        self._reaction_set = ""
        self._superseded = False
        self._last_reaction: tuple[float | None, int, int] = (None, 0, 0)

    def take(self, line: str) -> None:
        if self._table == "echo" and (card := _ECHO.fullmatch(line)):
            self._echo.append(card[1])
            return
        if line.startswith("1") and not self._mystran:
            # Every page repeats the title of its table, except that the factors repeat only the heads of their columns.
            self._may_continue_factors = self._table == "factors" and len(self._results.factors) < len(
                self._results.eigenvalues
            )
            self._table, self._eigenvalue = "" if self._table != "weight" else "weight", None
            return
        words = line[not self._mystran :].replace("*", " ").split()
        if not words:
            return
        if self._table in ("vectors", "reactions") and (words[0].isdigit() or (len(words) == 8 and words[1] == "G")):
            self._grid_row(words)
        elif number(words[0]) is None or not self._table:
            self._text(line, "".join(words).upper())
        elif self._table == "weight" and len(self._weight) < 6 and "*" in line:
            self._weight.append(_numbers(words, 6))
        elif self._table == "eigenvalues" and words[0].isdigit():
            self._eigenvalue_row(_numbers(words, 7))
        elif self._table == "factors" and words[0].isdigit():
            self._factor_row(_numbers(words, 8))

    def _text(self, line: str, packed: str) -> None:
        results = self._results
        if self._may_continue_factors:
            if _FACTOR_HEADS.fullmatch(packed):
                self._table, self._may_continue_factors = "factors", False
                return
            if _SPACED_TITLE.search(line) or packed.startswith(("MODAL", "TOTAL", "EFFECTIVE", "RIGID")):
                self._may_continue_factors = False
        if match := re.search(r"EIGENVECTOR(?:NO\.)?([0-9]{1,9})$", packed):
            self._mode = int(match[1])
            if packed.startswith("OUTPUTFOR"):
                self._table = ""
                return
        if match := re.match(r"EIGENVALUE=([^(]+)", packed):
            self._eigenvalue = number(match[1])
        elif _SPACED_TITLE.search(line) or packed == "MODALPARTICIPATIONFACTORS":
            self._table = next((table for title, table in _TITLES.items() if title in packed), "")
            if self._table == "weight" and len(self._weight) == 6:
                if not self._mystran:
                    raise FileError("there are several weight tables. Run the body alone, with no superelements.")
                self._table = ""
        elif "AUGMENTATIONOFRESIDUALVECTORS" in packed:
            self._superseded = True
        elif match := re.search(r"REFERENCEPOINT(?:=|IS[A-Z:]*)(-?[0-9]{1,9})", packed):
            if self._table == "weight":
                results.weight_reference = max(int(match[1]), 0)
            elif self._table == "factors":
                results.factor_reference = int(match[1])
        elif match := re.match(r"[0-9]*MEFFMASS\(.*GRID=([0-9]{1,9})", packed):
            results.factor_reference = int(match[1])
        elif match := re.match(r"[0-9]*SPCF[A-Z]*(?:\([^)]*\))?=([0-9]+)", packed):
            self._reaction_set = match[1]
        elif parameter := case_control_parameter(line.lstrip("0123456789 ")):
            self._parameters |= parameter
        elif _PARTIAL_ECHO.match(packed):
            self._is_echo_partial = True
        elif self._table == "factors" and packed.startswith("REFERENCEPOINTIS") and "ORIGIN" not in packed:
            raise FileError("the participation factors are not about a grid or the origin. Remove PARAM,MEFMLOC.")
        elif (
            (self._table == "factors" and ("EFFECTIVE" in packed or "MATRIX" in packed))
            or (re.match("USER|SYSTEM", packed) and self._table != "weight")
            or line.startswith("-----")
        ):
            self._table = ""

    def _eigenvalue_row(self, row: Array) -> None:
        if row[0] == 1 and self._superseded:
            # With residual vectors the table is printed at each stage, and the last one counts.
            self._results.eigenvalues.clear()
            self._results.modal_masses.clear()
        self._results.add_eigenvalue(row)

    def _grid_row(self, words: list[str]) -> None:
        results = self._results
        if not self._mystran and words[1:2] != ["G"]:
            if words[1:2] in (["S"], ["E"], ["M"]):
                return
            raise FileError("this is not a row of a grid's results: the file is damaged")
        grid, values = int(_numbers(words[:1], 1)[0]), _numbers(words[2:], 6)
        if self._mystran and words[1] != "0":
            results.turned_grids.add(grid)
        table = results.vectors if self._table == "vectors" else results.reactions
        mode = self._mode if self._mystran or self._table == "vectors" else self._mode_of_page(grid)
        add_grid_values(table, mode, grid, values)

    def _mode_of_page(self, grid: int) -> int:
        """Find the mode of a row of reactions. Its page may show only the eigenvalue, which two modes can share."""
        eigenvalue, mode, last_grid = self._last_reaction
        if self._eigenvalue is None:
            raise FileError("these constraint forces belong to no mode. Run only the modal subcase.")
        if eigenvalue != self._eigenvalue or grid <= last_grid:
            mode += 1
        if not abs(self._results.eigenvalues.get(mode, np.inf) - self._eigenvalue) <= 1e-5 * abs(self._eigenvalue):
            raise FileError(f"these constraint forces are not those of mode {mode}, which should come next")
        self._last_reaction = self._eigenvalue, mode, grid
        return mode

    def _factor_row(self, row: Array) -> None:
        mode, eigenvalue = int(row[0]), self._results.eigenvalues.get(int(row[0]), 0.0)
        if (
            mode in self._results.factors
            or abs(2 * np.pi * row[1] - abs(eigenvalue) ** 0.5) > 1e-4 * 2 * np.pi * row[1]
        ):
            raise FileError(f"the participation factors of mode {mode} do not match the eigenvalue table")
        self._results.factors[mode] = -row[2:] if self._mystran else row[2:]

    def finish(self) -> Results:
        results = self._results
        if self._echo:
            results.deck = parse_cards(self._echo)
            results.deck.complete = not self._is_echo_partial
        results.deck.parameters |= self._parameters
        if self._reaction_set and not results.factors:
            raise FileError(
                f"SPCFORCES is limited to set {self._reaction_set}, so reactions may be missing. Use SPCFORCES = ALL."
            )
        if self._weight:
            if len(self._weight) < 6:
                raise FileError("the weight table is incomplete: the file is damaged")
            results.weight = np.array(self._weight)
            if self._mystran:
                results.weight[3:, :3] = results.weight[:3, 3:].T
        return results


def _numbers(words: list[str], count: int) -> Array:
    values = [number(word) for word in words]
    if len(values) != count or None in values:
        raise FileError(f"this is not a row of {count} numbers: the file is damaged")
    return np.array(values)
