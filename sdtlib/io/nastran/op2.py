"""The binary OP2 file, in either byte order, with words of 32 or 64 bits."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ...blocks.matrix_body import MOST_COORDINATES
from ...common.errors import FileError
from ...numerics.linear import Array
from .deck import Deck, Entry
from .records import split_records
from .results import Results, add_grid_values

MATRIX_NAMES = (("MXX", "KXX"), ("MAA", "KAA"))
"""The names under which a reduced mass and stiffness are looked for."""

_HEADER_WORDS = 146
"""The length of the record that stands before the data of each result, in the OP2 format."""
_TEXT = re.compile(rb"[ -~]*")
_REAL_PARAMETERS = ("WTMASS",)
"""Those that are used here. The bytes of a number may spell a text by chance."""
_CARDS = {
    (4501, 45): ("GRID", "iifffiii"),
    (2101, 21): ("CORD2R", "i--ifffffffff"),
    (2001, 20): ("CORD2C", "i--ifffffffff"),
    (2201, 22): ("CORD2S", "i--ifffffffff"),
    (2408, 24): ("CBAR", "iiii" + "-" * 12),
    (5408, 54): ("CBEAM", "iiii" + "-" * 14),
    (3001, 30): ("CROD", "iiii"),
    (1501, 15): ("CONM2", "iiiffff ffffff"),
    (52, 20): ("PBAR", "iifffff" + "-" * 12),
    (5402, 54): ("PBEAM", "ii-----ffffff" + "-" * 184),
    (902, 9): ("PROD", "iiffff"),
    (103, 1): ("MAT1", "iffff" + "-" * 7),
}
"""For each record, its card and its words: an integer, a real, a word to skip, or a blank field that takes no word."""

Record = list[memoryview]
"""The parts in which one logical record is written."""


def read_op2(data: bytes, matrix_names: tuple[str, ...] = ()) -> Results:
    """Return the tables of an OP2 file, and those matrices that have a usual name or one of `matrix_names`."""
    file, results = _File(data), Results()
    wanted = {*matrix_names, *(name for pair in MATRIX_NAMES for name in pair), "MPFACS", "RBMASSS", "RBMASS"}
    vector_eigenvalues: dict[int, float] = {}
    for name, records in file.tables():
        if name in wanted:
            results.matrices[name] = file.matrix(name, records)
        elif re.fullmatch("GEOM[12]S?|EPTS?|MPTS?", name):
            for record in records[2:]:
                _read_cards(file, b"".join(record), results.deck)
        elif name in ("PVT", "PVT0") and len(records) > 2:
            _read_parameters(file, b"".join(records[2]), results.deck)
        elif re.fullmatch("LAMA|OGPWG|B?OUGV?1|B?OPHIG|OQGV?1", name):
            if len(records) % 2:
                raise FileError(f"the table {name} is incomplete: the file is damaged")
            for header, body in zip(records[2::2], records[3::2], strict=True):
                _read_result(file, name, b"".join(header), b"".join(body), results, vector_eigenvalues)
    # Some programs, and OUTPUT2 statements of the user's own, end a file with its last table.
    results.may_be_cut = not file.closed
    if results.may_be_cut and vector_eigenvalues and not results.modal_masses:
        raise FileError(
            "it has neither a last end mark nor an eigenvalue table, so it may have been cut short after any mode. "
            "Use the F06 file."
        )
    for mode, eigenvalue in vector_eigenvalues.items():
        listed = results.eigenvalues.get(mode, np.inf) if results.modal_masses else eigenvalue
        if not abs(listed - eigenvalue) <= 1e-4 * abs(eigenvalue):
            raise FileError(f"the results of mode {mode} do not match the eigenvalue table: the file is damaged")
        results.eigenvalues[mode] = listed
    if (factors := results.matrices.get("MPFACS")) is not None:
        if len(factors) != 6:
            raise FileError("the matrix MPFACS does not have six rows: the file is damaged")
        results.factors = dict(enumerate(factors.T, start=1))
    results.free_mass = results.matrices.get("RBMASSS", results.matrices.get("RBMASS"))
    if results.free_mass is not None and results.free_mass.shape != (6, 6):
        raise FileError("the rigid body mass matrix is not 6x6: the file is damaged")
    return results


class _File:
    """Walks through the tables. A record of one word is a key: the length of what follows, or the end of a record."""

    def __init__(self, data: bytes) -> None:
        records = split_records(data)
        self._records, self._index = records.contents, 0
        self.closed = False
        self._order = records.order
        self._mark = "<" if records.order == "little" else ">"
        self.word = len(records.contents[0])

    def array(self, data: bytes | memoryview, kind: str, size: int = 0) -> Array:
        size = size or self.word
        if len(data) % size:
            raise FileError("a record has the wrong length: the file is damaged")
        return np.frombuffer(data, f"{self._mark}{kind}{size}").astype(int if kind == "i" else float)

    def text(self, data: bytes | memoryview) -> str:
        return bytes(data).decode("latin-1").replace(" ", "")

    def _next(self) -> memoryview:
        if self._index == len(self._records):
            raise FileError("the file is cut short, in the middle of a table")
        self._index += 1
        return self._records[self._index - 1]

    def _key(self) -> int:
        if len(record := self._next()) != self.word:
            raise FileError("the records are not those of an OP2 file: the file is damaged")
        return int.from_bytes(record, self._order, signed=True)

    def _parts(self, key: int) -> tuple[Record, int]:
        parts = []
        while key > 0:
            parts.append(self._next())
            key = self._key()
        return parts, key

    def tables(self) -> Iterator[tuple[str, list[Record]]]:
        """Yield the name of each table, and its records: the trailer, the header, then the content."""
        while self._index < len(self._records):
            self.closed = not (key := self._key())
            if self.closed:
                continue
            name, _ = self._parts(key)
            trailer, end = self._parts(self._key())
            records = [trailer]
            while end:
                if end != -len(records) - 1:
                    raise FileError("the records of a table are out of order: the file is damaged")
                self._key(), self._key()
                parts, end = self._parts(self._key())
                records += [parts] if parts or end else []
            if trailer and name:
                yield self.text(name[0]), records

    def matrix(self, name: str, records: list[Record]) -> Array:
        trailer = self.array(b"".join(records[0]), "i")
        if len(trailer) < 5 or trailer[4] not in (1, 2) or not 0 < trailer[1] == len(records) - 2:
            raise FileError(f"{name} is not a real matrix, or is damaged")
        if not 0 < trailer[2] <= MOST_COORDINATES or trailer[1] > MOST_COORDINATES:
            raise FileError(f"{name} has over {MOST_COORDINATES} rows or columns. Reduce the model with EXTSEOUT.")
        matrix = np.zeros((trailer[2], trailer[1]))
        for column, record in enumerate(records[2:]):
            for part in record:
                row = int.from_bytes(part[: self.word], self._order, signed=True) - 1
                values = self.array(part[self.word :], "f", 8 if trailer[4] == 2 else 0)
                if not 0 <= row <= len(matrix) - len(values):
                    raise FileError(f"{name} has an entry outside its rows: the file is damaged")
                matrix[row : row + len(values), column] = values
        return matrix


def _read_result(
    file: _File, name: str, header: bytes, body: bytes, results: Results, eigenvalues: dict[int, float]
) -> None:
    codes, integers, reals = file.array(header, "i"), file.array(body, "i"), file.array(body, "f")
    width = {"LAMA": 7, "OGPWG": 78}.get(name, 8)
    if len(codes) != _HEADER_WORDS:
        raise FileError(f"a header of the table {name} has the wrong length: the file is damaged")
    if width == 8 and (codes[0] // 10 != 2 or codes[1] % 1000 not in (3, 7)):
        return
    if len(reals) % width or not len(reals) or (width == 8 and codes[1] >= 1000):
        raise FileError(f"the table {name} is damaged, or is not real and in SORT1 order")
    integers, reals = integers.reshape(-1, width), reals.reshape(-1, width)
    if name == "OGPWG":
        weight = reals[0, :36].reshape(6, 6)
        if results.weight is not None:
            raise FileError("there are several weight tables. Run the body alone, with no superelements.")
        if not weight[3:, :3].any():  # MYSTRAN leaves this block out.
            weight[3:, :3] = weight[:3, 3:].T
        results.weight, results.weight_reference = weight, max(int(codes[2]), 0)
    elif name == "LAMA":
        for numbers, values in zip(integers, reals, strict=True):
            results.add_eigenvalue(np.r_[numbers[:2], values[2:]])
    else:
        mode, eigenvalue = int(codes[4]), float(file.array(header, "f")[5])
        if eigenvalues.setdefault(mode, eigenvalue) != eigenvalue:
            raise FileError(f"mode {mode} has two eigenvalues. The file is damaged, or holds several subcases.")
        table = results.reactions if codes[1] == 3 else results.vectors
        results.vectors_in_basic |= name.startswith("B")
        table.setdefault(mode, {})
        for numbers, values in zip(integers, reals, strict=True):
            if numbers[1] == 1:
                add_grid_values(table, mode, int(numbers[0]) // 10, values[2:])


def _read_cards(file: _File, record: bytes, deck: Deck) -> None:
    integers, reals = file.array(record, "i"), file.array(record, "f")
    if (known := _CARDS.get(tuple(integers[:2].tolist()))) is None or len(integers) < 3:
        return
    name, layout = known
    if name == "GRID" and file.word == 4 and integers[2] != 1:
        # The coordinates are in double precision.
        mark = "<" if record[0] == 4501 % 256 else ">"
        kind = np.dtype([("head", f"{mark}i4", 2), ("position", f"{mark}f8", 3), ("tail", f"{mark}i4", 3)])
        if (len(record) - 12) % kind.itemsize == 0:
            for head, position, tail in np.frombuffer(record[12:], kind):
                deck.add(name, [*head.tolist(), *position.tolist(), *tail.tolist()])
        return
    width = len(layout.replace(" ", ""))
    for start in range(3, len(integers), width) if (len(integers) - 3) % width == 0 else ():
        fields: list[Entry] = []
        for letter in layout:
            if letter != "-":
                fields.append("" if letter == " " else float((integers if letter == "i" else reals)[start]))
            if letter != " ":
                start += 1
        deck.add(name, fields)


def _read_parameters(file: _File, record: bytes, deck: Deck) -> None:
    """Each PARAM is a name of two words, a type, and a value whose length depends on the type."""
    word, start = file.word, 0
    while start + 4 * word <= len(record):
        name, value = file.text(record[start : start + 2 * word]), start + 3 * word
        kind = int(file.array(record[value - word : value], "i")[0])
        if (words := {1: 1, 2: 1, 3: 2, 4: 8 // word, 5: 2, 6: 16 // word, 7: 1}.get(kind)) is None:
            return
        start = value + words * word
        if start > len(record):
            return
        content = record[value:start]
        if kind == 3 and name not in _REAL_PARAMETERS and _TEXT.fullmatch(content):
            deck.parameters[name] = file.text(content)
        elif kind == 3:  # NX marks a number in double precision as it marks a text.
            deck.parameters[name] = float(file.array(content[:8], "f", 8)[0])
        elif kind in (1, 2, 4):
            deck.parameters[name] = float(file.array(content, "f" if kind > 1 else "i", len(content))[0])
    deck.complete = True
