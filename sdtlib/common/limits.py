"""What it means for a limit to be met. Every verdict of the package comes from `Sense.decide`."""

from __future__ import annotations

import enum
from collections.abc import Iterable

_WITNESS_SLACK = 1e-9
"""A case shows a violation only if it passes the limit by this share, since its value is computed in floating point.

A case that lies exactly on the limit is then "undecided", not "violated" by its rounding. No slack applies to "met".
"""


class Sense(enum.Enum):
    """The direction of a limit: a norm must be at most its limit, and a margin at least its limit.

    The worst value of a quantity lies between a `lower` and an `upper` bound. One of them is proven for every case,
    and the other is attained by one case, the witness. The sense says which is which.
    """

    AT_MOST = "<="
    AT_LEAST = ">="

    def proven(self, lower: float, upper: float) -> float:
        """Return the bound that holds for every case.

        Parameters
        ----------
        lower
            The lower bound.
        upper
            The upper bound.
        """
        return upper if self is Sense.AT_MOST else lower

    def attained(self, lower: float, upper: float) -> float:
        """Return the bound that the witness attains.

        Parameters
        ----------
        lower
            The lower bound.
        upper
            The upper bound.
        """
        return lower if self is Sense.AT_MOST else upper

    def ordered(self, *, proven: float, attained: float) -> tuple[float, float]:
        """Return the proven and the attained bound as (lower, upper).

        Parameters
        ----------
        proven
            The bound that holds for every case.
        attained
            The bound that the witness attains.
        """
        return (attained, proven) if self is Sense.AT_MOST else (proven, attained)

    def allows(self, value: float, limit: float) -> bool:
        """Whether `value` is on the allowed side of `limit`, or equal to it. NaN is on neither side.

        Parameters
        ----------
        value
            A norm or a margin.
        limit
            Its limit, in the same unit.
        """
        return bool(value <= limit if self is Sense.AT_MOST else value >= limit)

    def breaks(self, value: float, limit: float, slack: float) -> bool:
        """Whether `value` is on the forbidden side of `limit` by more than the share `slack` of that limit.

        Parameters
        ----------
        value
            A norm or a margin.
        limit
            Its limit, in the same unit.
        slack
            A share of the limit.
        """
        if self is Sense.AT_MOST:
            return bool(value > limit * (1 + slack if limit > 0 else 1 - slack))
        return bool(value < limit * (1 - slack if limit > 0 else 1 + slack))

    def decide(self, lower: float, upper: float, stable: bool | None, limit: float | None) -> bool | None:
        """Return True if a limit is proven met, False if the witness violates it, and None if neither is known.

        Every limit includes stability over the stated ranges, and with no limit that is all that is asked. "Met" needs
        both bounds on the allowed side, exactly, so bounds that contradict each other never give it.

        Parameters
        ----------
        lower
            The lower bound.
        upper
            The upper bound.
        stable
            True if stability is proven, False if the witness is unstable, and else None.
        limit
            Its limit, in the same unit.

        Examples
        --------
        >>> Sense.AT_MOST.decide(1.0, 1.2, True, 1.5), Sense.AT_LEAST.decide(1.0, 1.2, True, 1.5)
        (True, False)
        >>> Sense.AT_MOST.decide(1.0, 1.2, True, 1.1) is None
        True
        """
        if stable is False:
            return False
        if limit is None:
            return True if stable else None
        if self.breaks(self.attained(lower, upper), limit, _WITNESS_SLACK):
            return False
        return True if stable and self.allows(lower, limit) and self.allows(upper, limit) else None


def all_met(verdicts: Iterable[bool | None]) -> bool | None:
    """Return False if any verdict is False, True if all are True, and otherwise None."""
    found = set(verdicts)
    if False in found:
        return False
    return None if None in found else True
