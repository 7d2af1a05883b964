"""What it takes to check a bound again, with plain linear algebra."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..numerics.linear import Array
from ..numerics.norm_bounds import gain_interval
from .family import Family
from .h2.check import check_h2
from .norms import Norm
from .pieces import Piece, Rejected, check_pieces
from .subject import in_coordinates_of
from .witness import fixed_h2_interval


@dataclass(frozen=True, eq=False)
class Certificate:
    """Proves that `family` is stable over `factor` times its stated ranges, and bounds its `norm` there.

    In the proof of a loop margin, `size` is the margin for which the family was made. `h2` stands in for the pieces
    of a bound on that norm, with `receipts` as a `Piece` has them. In the proof of a sampled or delayed loop, `role`
    says which part of it this is, and `settings` how the covering systems were made.
    """

    family: Family
    norm: Norm
    pieces: tuple[Piece, ...]
    factor: float = 1.0
    size: float = 0.0
    h2: Mapping[str, Array] = field(default_factory=dict)
    receipts: frozenset[bytes] = field(default=frozenset(), repr=False)
    role: str = ""
    settings: Mapping[str, Array] = field(default_factory=dict, repr=False)

    def check(self) -> float:
        """Return the bound on the norm that is proven, which may be infinite, or raise `Rejected`."""
        family, norm = self.family, self.norm
        is_exact = has_one_value(family, norm)
        if norm.kind == "h2" and self.h2 and not is_exact:
            try:
                return check_h2(family, family.ranges(self.factor), self.h2, self.receipts)
            except ValueError as reason:
                raise Rejected(str(reason)) from None
        band = norm.band if norm.kind == "hinf" and not is_exact else None
        bound = check_pieces(family, family.ranges(self.factor), self.pieces, band)
        if not is_exact or norm.kind == "stability":
            return bound if band else math.inf
        if family.is_zero:
            return 0.0
        direct = gain_interval(family.stated_matrix[family.states :, family.states :])[1]
        if norm.kind == "hinf":
            return direct
        return math.inf if direct else fixed_h2_interval(family)[1]

    def is_valid(self) -> bool:
        try:
            self.check()
        except Rejected:
            return False
        return True

    def check_subject(self, family: Family) -> Certificate:
        """Return the certificate with `family` in the place of its own, or raise `Rejected` if that is another system.

        Checking the result proves the claim for `family` itself, so a small change that matters cannot slip through.
        """
        same = in_coordinates_of(family, self.family)
        if same is None and not self.h2:
            same = in_coordinates_of(family, self.family, with_states=False)
        if same is not None:
            return replace(self, family=same)
        if (family.variables, family.dynamics) != (self.family.variables, self.family.dynamics):
            raise Rejected("it is about a system with other parameters, ranges or sizes than the model has")
        raise Rejected("it is about another system than the model describes with these values")


def has_one_value(family: Family, norm: Norm) -> bool:
    """Whether one evaluation gives the norm of every case, if they are stable."""
    depends_on_frequency = family.states and (norm.kind == "hinf" or family.is_banded)
    return family.is_zero or not (family.is_uncertain or depends_on_frequency)
