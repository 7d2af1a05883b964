"""The least numbers that make a zone a cover, given proven envelopes of the plant; and how both are stored."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from ...numerics.enclosure import upward
from ...numerics.linear import Array
from ...numerics.peaks import Band
from ..pieces import Rejected
from .covers import Covers, Path, Subject, Zone, has_path
from .envelopes import Envelope, Weights

PATHS: dict[Subject, tuple[Path, ...]] = {
    "stability": ("loop",),
    "margin": ("loop",),
    "gain": ("loop", "spill"),
    "folded gain": ("loop", "spill", "fold"),
    "h2": ("loop", "spill", "fold"),
}
"""The envelopes that a zone of a sampled loop needs."""
_LARGEST_UNIT = 1e50
"""With units between this and its reciprocal, no square or product in a sum over the aliases overflows or vanishes."""


def least_zone(
    covers: Covers,
    envelopes: Mapping[Path, Envelope],
    subject: Subject,
    band: Band,
    aliases: tuple[int, ...],
    inputs: Band = (0.0, math.inf),
) -> Zone:
    """Return the zone with the smallest numbers that the envelopes justify. Some may be infinite.

    A held value has the term ``q exp(-jωτ) / (jω)`` at each alias ω. `inputs` is the band of a peak gain. A path needs
    no envelope if it does not exist.
    """
    loop, rate = covers.loop, covers.rate
    if not loop.samplers:
        return Zone(band)
    found = {"spill": np.zeros(loop.writes), "noise": np.zeros(loop.reads)}
    for path in PATHS[subject]:
        if path not in envelopes:
            if path == "loop" or has_path(covers.path(path)):
                raise Rejected("a bound on the plant above the Nyquist frequency is missing")
            continue
        envelope, weights = envelopes[path], envelopes[path].weights
        if bool(len(weights.corners)) != (path == "loop" or (path, subject) == ("fold", "h2")):
            raise Rejected("a bound on the plant does not fall with frequency as its sum needs")
        if path == "loop":
            # Where the sum is infinite the plant may have a pole, which matters even if no signal shows it.
            total = envelope.alias_sum(band, rate, aliases, 1)
            right = _in_units(total, weights.columns) if total < math.inf else np.full(loop.writes, math.inf)
            found |= {"left": _in_units(1.0, weights.rows), "right": right}
        elif path == "spill":
            size = math.sqrt(envelope.alias_sum(band, rate, aliases, 2))
            found["spill"] = _in_units(size, weights.rows.max() * weights.columns)
        elif subject == "h2":
            sums = [envelope.alias_sum(band, rate, (), 2, corner) for corner in weights.corners]
            found["noise"] = _in_units(np.sqrt(sums), weights.rows * weights.columns.max())
        else:
            level = envelope.highest(np.array(max(inputs[0], covers.above)), np.array(inputs[1]))
            found["noise"] = _in_units(level, weights.rows * weights.columns.max())
    return Zone(band, aliases, found["left"], found["right"], found["spill"], found["noise"])


def _in_units(size: float | Array, units: Array) -> Array:
    """Bound their product. Only a signal with no path has a unit of 0, and it stays 0 whatever the size."""
    with np.errstate(invalid="ignore"):
        return np.where(units == 0, 0.0, upward(size * units))


def is_at_least(zone: Zone, least: Zone) -> bool:
    """Whether a zone's numbers are finite, and none is below that of another. It then covers what the other does."""
    pairs = [(getattr(zone, key), getattr(least, key)) for key in ("left", "right", "spill", "noise")]
    is_larger = all(
        own.shape == other.shape and (other <= own).all() and np.isfinite(own).all() for own, other in pairs
    )
    return is_larger and 1 <= zone.boost < math.inf


def as_settings(numbers: Zone | Weights) -> dict[str, Array]:
    return {key: np.array(value, float) for key, value in asdict(numbers).items()}


def read_zone(settings: Mapping[str, Array]) -> Zone:
    low, high = map(float, settings["band"])
    aliases = tuple(int(alias) for alias in settings["aliases"])
    if not 0 <= low < high or list(aliases) != sorted({alias for alias in aliases if alias > 0}):
        raise Rejected("a zone has an invalid band, or invalid aliases")
    left, right, spill, noise = (np.asarray(settings[key], float) for key in ("left", "right", "spill", "noise"))
    return Zone((low, high), aliases, left, right, spill, noise, float(settings["boost"]))


def read_weights(settings: Mapping[str, Array]) -> Weights:
    rows, columns, corners = (np.asarray(settings[key], float) for key in ("rows", "columns", "corners"))
    numbers = np.concatenate([rows, columns, corners])
    if not ((numbers == 0) | ((numbers >= 1 / _LARGEST_UNIT) & (numbers <= _LARGEST_UNIT))).all():
        raise Rejected("the units of a bound on the plant are negative, or too large or too small to work with")
    return Weights(rows, columns, corners)
