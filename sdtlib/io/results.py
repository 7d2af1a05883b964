"""A study's results on disk: result.json for the verdicts, and certificate.npz for their proofs."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.certificate import Certificate
from ..analysis.family import Box, Family
from ..analysis.inequality import Multiplier
from ..analysis.norms import Norm
from ..analysis.pieces import Piece
from ..lft.core import Lft
from ..lft.linear import Array
from ..lft.normalized import describe
from ..lft.variables import STATE, Variable
from ..verdicts import Verification
from .archive import decode_block, encode_block, pack, unpacking
from .files import make_directory, write_bytes

RESULT, CERTIFICATE = "result.json", "certificate.npz"


def json_text(content: Any) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def save_result(folder: str | os.PathLike[str], result: Verification) -> None:
    """Write result.json and certificate.npz, which `check` reads, into a folder."""
    header: dict[str, list[Any]] = {}
    arrays: dict[str, Array] = {}
    for number, (name, verdict) in enumerate(result.requirements.items()):
        for index, certificate in enumerate(verdict.certificates):
            entry, own = _encode(certificate)
            header.setdefault(name, []).append(entry | {"prefix": f"{number}.{index}."})
            arrays |= {f"{number}.{index}.{key}": array for key, array in own.items()}
    make_directory(Path(folder))
    write_bytes(Path(folder) / CERTIFICATE, pack("certificate", {"requirements": header}, arrays))
    write_bytes(Path(folder) / RESULT, json_text(result.as_json()).encode())


def load_certificates(path: Path) -> dict[str, list[Certificate]]:
    """Return the certificates in a file, by requirement. They are read here, not checked."""
    with unpacking(path, "certificate") as (header, arrays):
        return {
            name: [_decode(entry, _under(entry["prefix"], arrays)) for entry in entries]
            for name, entries in header["requirements"].items()
        }


def _under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}


def _encode(certificate: Certificate) -> tuple[dict[str, Any], dict[str, Array]]:
    lft, pieces = certificate.family.closed(), certificate.pieces
    variables = lft.variables
    nodes = [node for piece in pieces for node in piece.nodes]
    entry = {
        "norm": certificate.norm.kind,
        "variables": [{"block": encode_block(describe(v, 0)), "index": v.index} for v in variables],
    }
    arrays: dict[str, Any] = {
        "matrix": lft.matrix,
        "channels": [variables.index(channel) if isinstance(channel, Variable) else -1 for channel in lft.channels],
        "band": certificate.norm.band,
        "factor": certificate.factor,
        "size": certificate.size,
        **{f"h2.{key}": array for key, array in certificate.h2.items()},
        "nodes": [len(piece.nodes) for piece in pieces],
        **{key: [getattr(piece, key) for piece in pieces] for key in ("limited", "scale")},
        **{key: [getattr(piece.box, key) for piece in pieces] for key in ("low", "high", "bound")},
        **{key: [getattr(node, key) for node in nodes] for key in ("frequency", "d", "g", "weight", "level")},
    }
    return entry, {key: np.array(values) for key, values in arrays.items()}


def _decode(entry: Mapping[str, Any], arrays: Mapping[str, Array]) -> Certificate:
    blocks = [(decode_block(variable["block"]), int(variable["index"])) for variable in entry["variables"]]
    labels = [*(Variable(block.quantity(), block.turn, index) for block, index in blocks), STATE]
    channels: Any = tuple(labels[index] for index in arrays["channels"])
    family = Family(Lft(arrays["matrix"].astype(float, casting="safe"), channels), balanced=False)

    def real(key: str) -> Array:
        return arrays[key].astype(float, casting="safe")

    fields = real("frequency"), arrays["d"].astype(complex), arrays["g"].astype(complex), real("weight"), real("level")
    nodes = iter([Multiplier(*values) for values in zip(*fields, strict=True)])
    rows = zip(real("low"), real("high"), real("bound"), arrays["limited"], real("scale"), arrays["nodes"], strict=True)
    pieces = [
        Piece(Box(low, high, bound), bool(limited), scale, tuple(itertools.islice(nodes, count)))
        for low, high, bound, limited, scale, count in rows
    ]
    low, high = map(float, arrays["band"])
    return Certificate(
        family,
        Norm(entry["norm"], (low, high)),
        tuple(pieces),
        float(arrays["factor"]),
        float(arrays["size"]),
        _under("h2.", arrays),
    )
