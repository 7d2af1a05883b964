"""The disk that implies a margin: one proof with it in every channel serves each opening, for gain and for phase."""

from __future__ import annotations

from ...certificate.margins.kinds import implied_by_disks, implying_disk

_SPARE = 1 + 1e-12
"""The disk is this much larger than the margin needs, which is far more than the rounding of either formula."""
_LARGEST = 1.8
"""This disk stands for 25 dB and 84 degrees. Hardly a loop has both, so a larger one is not worth a try."""


def sufficient_disk(kind: str, size: float) -> float | None:
    """Return the size of the disks that imply a margin, or None if they are not worth trying."""
    if kind not in ("gain", "phase", "disk"):
        return None
    disk = implying_disk(kind, size) * _SPARE
    return disk if 0 < disk < _LARGEST and implied_by_disks(kind, disk) >= size else None
