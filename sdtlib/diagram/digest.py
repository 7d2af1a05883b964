"""A fingerprint of what a model was built from."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..blocks.record import Record
from ..lft.expression import Quantity


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, Record):
        yield from _pieces([type(value).__name__, *value])
    elif isinstance(value, Quantity):
        yield repr((type(value).__name__, value.name, value.nominal, value.range)).encode()
    elif isinstance(value, Mapping | tuple | list):
        yield b"[%d" % len(value)
        for entry in value.items() if isinstance(value, Mapping) else value:
            yield from _pieces(entry)
    elif isinstance(value, np.ndarray) or hasattr(value, "toarray"):
        yield np.ascontiguousarray(value if isinstance(value, np.ndarray) else value.toarray(), float).tobytes()
    else:
        yield ascii(value).encode()


def digest(content: Any) -> str:
    """Return the SHA-256 of nested records, lists, arrays and plain values."""
    return hashlib.sha256(b",".join(_pieces(content))).hexdigest()
