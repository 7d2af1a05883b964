"""Certificates as the arrays of certificate.npz, and back."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from ..certificate.certificate import Certificate
from ..certificate.family import Box, Family
from ..certificate.folding import Folding
from ..certificate.full_block import FullBlock
from ..certificate.inequality import PACKED_ORDER, Multiplier, PackedMultiplier
from ..certificate.norms import Norm
from ..certificate.pieces import Piece
from ..certificate.sliding import Wall, Walls
from ..lft.core import Lft
from ..lft.normalized import describe
from ..lft.variables import STATE, Variable
from ..numerics.linear import Array
from ..numerics.peaks import read_band
from .archive import decode_block, encode_block, pack, unpacking


def pack_certificates(certificates: Mapping[str, Sequence[Certificate]]) -> bytes:
    """Return the content of certificate.npz for the certificates of each requirement."""
    header: dict[str, list[Any]] = {}
    arrays: dict[str, Array] = {}
    for number, (name, own_certificates) in enumerate(certificates.items()):
        for index, certificate in enumerate(own_certificates):
            entry, own = _encode(certificate)
            header.setdefault(name, []).append(entry | {"prefix": f"{number}.{index}."})
            arrays |= {f"{number}.{index}.{key}": array for key, array in own.items()}
    return pack("certificate", {"requirements": header}, arrays)


def load_certificates(path: Path) -> dict[str, list[Certificate]]:
    """Return the certificates in a file, by requirement. They are read here, not checked."""
    with unpacking(path, "certificate") as (header, arrays):
        return {
            name: [_decode(entry, _under(entry["prefix"], arrays)) for entry in entries]
            for name, entries in header["requirements"].items()
        }


def _under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}


def _encode_family(family: Family, prefix: str = "") -> tuple[dict[str, Any], dict[str, Any]]:
    lft = family.closed()
    variables = lft.variables
    blocks = [{"block": encode_block(describe(v, 0)), "index": v.index} for v in variables]
    channels = [variables.index(channel) if isinstance(channel, Variable) else -1 for channel in lft.channels]
    return {f"{prefix}variables": blocks}, {f"{prefix}matrix": lft.matrix, f"{prefix}channels": channels}


def _decode_family(entry: Mapping[str, Any], arrays: Mapping[str, Array], prefix: str = "") -> Family:
    blocks = [(decode_block(variable["block"]), int(variable["index"])) for variable in entry[f"{prefix}variables"]]
    labels = [*(Variable(block.quantity(), block.turn, index) for block, index in blocks), STATE]
    channels: Any = tuple(labels[index] for index in arrays[f"{prefix}channels"])
    return Family(Lft(arrays[f"{prefix}matrix"].astype(float, casting="safe"), channels), balanced=False)


def _encode_scalings(nodes: Sequence[Multiplier]) -> dict[str, Any]:
    """Return each D and G: if they are large, only their entries at the `places` of the blocks."""
    if not nodes or len(nodes[0].d) < PACKED_ORDER:
        return {key: [getattr(node, key) for node in nodes] for key in "dg"}
    places = np.flatnonzero(functools.reduce(np.logical_or, ((node.d != 0) | (node.g != 0) for node in nodes)))
    return {"places": places} | {key: [getattr(node, key).take(places) for node in nodes] for key in "dg"}


def _encode_full_blocks(nodes: Sequence[Multiplier]) -> dict[str, Any]:
    blocks = [(number, block) for number, node in enumerate(nodes) for block in node.full_blocks]
    if not blocks:
        return {}
    return {
        "full.node": [number for number, _ in blocks],
        "full.width": [len(block.channels) for _, block in blocks],
        "full.channels": np.concatenate([block.channels for _, block in blocks]),
        "full.entries": np.concatenate([block.matrix.ravel() for _, block in blocks]),
    }


def _decode_full_blocks(arrays: Mapping[str, Array]) -> list[tuple[FullBlock, ...]]:
    """Return those of each node."""
    blocks: dict[int, tuple[FullBlock, ...]] = dict.fromkeys(range(len(arrays["frequency"])), ())
    if "full.node" in arrays:
        found = [arrays[f"full.{key}"] for key in ("node", "width", "channels", "entries")]
        if any(
            each.ndim != 1 or each.dtype.kind not in kind
            for each, kind in zip(found, ("i", "i", "i", "fc"), strict=True)
        ):
            raise ValueError("an array of the full blocks is not a list of numbers of the right type")
        numbers, widths, channels = (each.astype(int) for each in found[:3])
        sizes = [len(numbers), len(channels), len(found[3])]
        if not (len(widths) and widths.min() > 0 and sizes == [len(widths), widths.sum(), 4 * widths @ widths]):
            raise ValueError("the full blocks do not have the sizes that their widths give")
        if not set(numbers.tolist()) <= blocks.keys():
            raise ValueError("a full block belongs to no node")
        parts = (
            np.split(channels, np.cumsum(widths)[:-1]),
            np.split(found[3].astype(complex), np.cumsum(4 * widths**2)[:-1]),
        )
        for number, own, flat in zip(numbers.tolist(), *parts, strict=True):
            blocks[number] += (FullBlock(own, flat.reshape(2 * len(own), -1)),)
    return list(blocks.values())


def _encode(certificate: Certificate) -> tuple[dict[str, Any], dict[str, Array]]:
    pieces = certificate.pieces
    nodes = [node for piece in pieces for node in piece.nodes]
    entry, arrays = _encode_family(certificate.family)
    if folding := pieces[0].folding if pieces else None:
        folded_entry, folded = _encode_family(folding.family, "folded.")
        entry, arrays = entry | folded_entry, arrays | folded | {"slopes": folding.slopes}
    arrays |= {
        "band": certificate.norm.band,
        "factor": certificate.factor,
        "size": certificate.size,
        **{f"h2.{key}": array for key, array in certificate.h2.items()},
        "nodes": [len(piece.nodes) for piece in pieces],
        **{key: [getattr(piece, key) for piece in pieces] for key in ("limited", "scale")},
        **{key: [getattr(piece.box, key) for piece in pieces] for key in ("low", "high", "bound")},
        **{key: [getattr(node, key) for node in nodes] for key in ("frequency", "weight", "level")},
        **_encode_scalings(nodes),
        **_encode_full_blocks(nodes),
    }
    if any(piece.walls for piece in pieces):
        arrays["walls"] = [(number, *astuple(wall)) for number, piece in enumerate(pieces) for wall in piece.walls]
    if certificate.role:
        entry["role"] = certificate.role
        arrays |= {"axis": certificate.family.axis} | {f"cover.{k}": v for k, v in certificate.settings.items()}
    return {"norm": certificate.norm.kind} | entry, {key: np.array(values) for key, values in arrays.items()}


def _decode_walls(arrays: Mapping[str, Array]) -> list[Walls]:
    walls: dict[float, Walls] = dict.fromkeys(range(len(arrays["nodes"])), ())
    for piece, index, offset, slope, is_upper in arrays["walls"].tolist() if "walls" in arrays else ():
        if index != int(index) or is_upper not in (0, 1):
            raise ValueError("a wall is on no parameter, or on neither side of it")
        walls[piece] += (Wall(int(index), float(offset), float(slope), bool(is_upper)),)
    return list(walls.values())


def _decode(entry: Mapping[str, Any], arrays: Mapping[str, Array]) -> Certificate:
    def real(key: str) -> Array:
        return arrays[key].astype(float, casting="safe")

    def node(
        frequency: float, d: Array, g: Array, weight: float, level: float, full: tuple[FullBlock, ...]
    ) -> Multiplier:
        if "places" not in arrays:
            return Multiplier(frequency, d, g, weight, level, full_blocks=full)
        return PackedMultiplier(
            frequency, arrays["scale"].shape[1], arrays["places"], np.array([d, g]), weight, level, full
        )

    family = _decode_family(entry, arrays)
    if "role" in entry:
        family = family.on_axis(read_band(real("axis")))
    folding = Folding(_decode_family(entry, arrays, "folded."), real("slopes")) if "slopes" in arrays else None
    fields = real("frequency"), arrays["d"].astype(complex), arrays["g"].astype(complex), real("weight"), real("level")
    nodes = iter([node(*values) for values in zip(*fields, _decode_full_blocks(arrays), strict=True)])
    rows = zip(real("low"), real("high"), real("bound"), arrays["limited"], real("scale"), arrays["nodes"], strict=True)
    pieces = [
        Piece(Box(low, high, bound), bool(limited), scale, tuple(itertools.islice(nodes, count)), folding, walls=own)
        for (low, high, bound, limited, scale, count), own in zip(rows, _decode_walls(arrays), strict=True)
    ]
    low, high = map(float, arrays["band"])
    return Certificate(
        family,
        Norm(entry["norm"], (low, high)),
        tuple(pieces),
        float(arrays["factor"]),
        float(arrays["size"]),
        _under("h2.", arrays),
        role=str(entry.get("role", "")),
        settings={key: real(f"cover.{key}") for key in _under("cover.", arrays)},
    )
