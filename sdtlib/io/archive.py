"""Uncertain systems in .npz files, which hold only arrays of numbers and one JSON text."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import FileError, ModelError
from ..common.guard import entry_point
from ..lft.core import constant
from ..lft.normalized import UncertaintyBlock
from ..lft.system import UncertainSystem, as_system, join, with_period
from ..lft.time_base import read_period
from ..lft.variables import STATE
from ..numerics.linear import Array
from .files import write_bytes

FORMAT = 1
_LARGEST = 4_000_000_000
_DISCRETE = "discrete system"
"""A kind of its own, so that a reader that knows no periods cannot take it for a continuous system."""


def pack(kind: str, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    """Return the content of an archive whose entry `header` is a JSON text."""
    stream = io.BytesIO()
    entries: dict[str, Any] = {
        "header": json.dumps({"kind": kind, "format": FORMAT, **header}, allow_nan=False),
        **arrays,
    }
    np.savez_compressed(stream, **entries)
    return stream.getvalue()


@contextmanager
def unpacking(path: Path, kind: str, *others: str) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
    """Give the header and the arrays of an archive. Whatever in it does not fit its kind becomes a `FileError`."""
    try:
        with zipfile.ZipFile(path) as listing:
            if sum(entry.file_size for entry in listing.infolist()) > _LARGEST:
                raise FileError(f"the archive unpacks to over {_LARGEST / 1e9:g} GB")
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        if header["kind"] not in (kind, *others) or header["format"] != FORMAT:
            raise FileError(
                f"it holds a {header['kind']} in format {header['format']}, not a {kind} in format {FORMAT}"
            )
        yield header, arrays
    except ModelError as error:
        error.source = error.source or str(path)
        raise
    except OSError as error:
        raise FileError(f"cannot read the file: {error.strerror or error}", source=str(path)) from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        ArithmeticError,
        EOFError,
        LookupError,
        MemoryError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise FileError(f"this is not a whole {kind} of sdtlib ({error})", source=str(path)) from None


def encode_block(block: UncertaintyBlock) -> dict[str, Any]:
    return asdict(block) | {"range": [end if math.isfinite(end) else None for end in block.range]}


def decode_block(entry: Mapping[str, Any]) -> UncertaintyBlock:
    ends = (default if end is None else end for end, default in zip(entry["range"], (-math.inf, math.inf), strict=True))
    return UncertaintyBlock(**{**entry, "range": tuple(ends), "shape": tuple(entry["shape"])})


@entry_point
def save_npz(path: str | os.PathLike[str], system: Any) -> None:
    """Write the `UncertainSystem.export` form: the arrays A, B, C and D of M, and the rest as JSON.

    Parameters
    ----------
    path
        The file to write. If writing fails, the old one stays as it was.
    system
        An `UncertainSystem`, or anything that `tf` converts.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> sdt.save_npz("lag.npz", lag)
    """
    form = as_system(system, discrete=True).export()
    header = {
        "blocks": list(map(encode_block, form.blocks)),
        "inputs": form.input_labels,
        "outputs": form.output_labels,
        **({"assumed_constant": form.assumed_constant} if form.assumed_constant else {}),
        **({"dt": form.M.dt} if form.M.dt else {}),
    }
    write_bytes(
        Path(path), pack(_DISCRETE if form.M.dt else "system", header, {name: getattr(form.M, name) for name in "ABCD"})
    )


@entry_point
def load_npz(path: str | os.PathLike[str]) -> UncertainSystem:
    """Read a system that `save_npz` wrote.

    Parameters
    ----------
    path
        The .npz file.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> sdt.save_npz("lag.npz", lag)
    >>> sdt.load_npz("lag.npz")
    <UncertainSystem: 1x1, 1 states, k x1>
    """
    with unpacking(Path(path), "system", _DISCRETE) as (header, arrays):
        a, b, c, d = (arrays[name].astype(float, casting="safe") for name in "ABCD")
        if a.shape != (len(a), len(a)):
            raise FileError("the matrix A is not square")
        plant = constant(np.block([[a, b], [c, d]])).closed(STATE, len(a))
        blocks = list(map(decode_block, header["blocks"]))
        system = join(plant, blocks, header["inputs"], header["outputs"], header.get("assumed_constant", ()))
        return with_period(system, read_period(header["dt"]) if header["kind"] == _DISCRETE else 0.0)
