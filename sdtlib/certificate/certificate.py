"""What it takes to check a bound again, with plain linear algebra."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..lft.core import Lft
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array
from .family import Family
from .h2.check import check_h2
from .norms import Norm
from .pieces import Piece, Rejected, check_pieces

_AGREEMENT = 1e-8


@dataclass(frozen=True, eq=False)
class Certificate:
    """Proves that `family` is stable over `factor` times its stated ranges, and bounds its `norm` there.

    In the proof of a loop margin, `size` is the margin for which the family was made. `h2` stands in for the pieces
    of a bound on that norm.
    """

    family: Family
    norm: Norm
    pieces: tuple[Piece, ...]
    factor: float = 1.0
    size: float = 0.0
    h2: Mapping[str, Array] = field(default_factory=dict)

    def check(self) -> float:
        """Return the bound on the norm that is proven, which may be infinite, or raise `Rejected`."""
        family, norm = self.family, self.norm
        is_exact = has_one_value(family, norm)
        if norm.kind == "h2" and self.h2 and not is_exact:
            try:
                return check_h2(family, family.ranges(self.factor), self.h2)
            except ValueError as reason:
                raise Rejected(str(reason)) from None
        band = norm.band if norm.kind == "hinf" and not is_exact else None
        bound = check_pieces(family, family.ranges(self.factor), self.pieces, band)
        if not is_exact or norm.kind == "stability":
            return bound if band else math.inf
        if family.is_zero:
            return 0.0
        system = family.at(family.nominal)
        direct = float(np.linalg.norm(system.parts[3], 2))
        return direct if norm.kind == "hinf" else math.inf if direct else system.h2_norm()[0]

    def check_subject(self, family: Family) -> None:
        """Raise `Rejected` unless the certificate is about this family, in whatever coordinates.

        Two rational functions that agree at random points are the same. The characteristic polynomials are compared
        as well as the responses, since stability is claimed for hidden modes too. The points depend on the
        certificate, so that none can be fitted to them.
        """
        own, other = self.family.closed(), family.closed()
        if set(own.variables) != set(other.variables) or (own.shape, own.states) != (other.shape, other.states):
            raise Rejected("it is about a system with other parameters, ranges or sizes than the model has")
        random = np.random.default_rng(list(hashlib.sha256(own.matrix.tobytes()).digest()))
        for _ in range(3):
            point = {v.name: random.uniform(*v.quantity.range) for v in sorted(own.variables, key=lambda v: v.name)}
            first, second = own.fix(point).balanced(), other.fix(point).balanced()
            frequencies = np.r_[np.abs(np.linalg.eigvals(second.parts[0]))[:: 1 + second.states // 50], 1.0]
            for found, wanted in zip(_fingerprint(first, frequencies), _fingerprint(second, frequencies), strict=True):
                if not (np.abs(found - wanted) <= _AGREEMENT * np.abs(wanted).max()).all():
                    raise Rejected("it is about another system than the model describes with these values")


def has_one_value(family: Family, norm: Norm) -> bool:
    """Whether one evaluation gives the norm of every case, if they are stable."""
    return family.is_zero or not (family.is_uncertain or (family.states and norm.kind == "hinf"))


def _fingerprint(lft: Lft, frequencies: Array) -> tuple[Array, Array]:
    """Return the responses, and the phases of the characteristic polynomial, a little right of the axis."""
    a, b, c, d = lft.parts
    shifts = [a - 0.01 * frequency * np.eye(len(a)) for frequency in frequencies]
    pairs = list(zip(shifts, frequencies, strict=True))
    phases = [np.linalg.slogdet(1j * frequency * np.eye(len(a)) - shifted)[0] for shifted, frequency in pairs]
    return np.array([frequency_response(shifted, b, c, d, frequency) for shifted, frequency in pairs]), np.array(phases)
