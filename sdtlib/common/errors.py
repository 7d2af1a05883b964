"""The exceptions and warnings that bad input gives."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

Place = tuple[str | int, ...]
"""A path into a model, spelled like the keys of a model file: ``("blocks", "hub", "mass")``."""


class _Placed(Exception):
    """A cause, with the place in the model that it concerns and, for a file, the ``file:line`` of that place."""

    def __init__(self, cause: str, place: Place = (), source: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.source = source

    def __str__(self) -> str:
        place = self.place[1:] if self.place[:1] == ("blocks",) and len(self.place) > 1 else self.place
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).removeprefix(".")
        return ": ".join(part for part in (self.source, path, self.cause) if part)


class ModelError(_Placed, ValueError):
    """Bad input. Only its subclasses are raised."""


class InvalidValueError(ModelError):
    """A value of the wrong kind, size, unit or sign."""


class UnsupportedError(ModelError):
    """A sound model for which there is no method. A study gives the cause as the reason for "undecided"."""


class UnknownNameError(ModelError):
    """A name that refers to nothing."""


class ExpressionError(ModelError):
    """An expression that cannot be read, or that has no linear fractional form."""


class ImproperError(ExpressionError):
    """A function of s with more zeros than poles, which has no state-space form."""


class WiringError(ModelError):
    """Blocks or signals that cannot be joined as asked."""


class IllPosedError(ModelError):
    """An algebraic loop, or an inverse, with no unique solution."""


class NumericalError(ModelError):
    """A model that is too ill-conditioned for double precision, or too large for the memory."""


class FileError(ModelError):
    """A file that cannot be read or written, or that breaks its format."""


class ModelWarning(_Placed, UserWarning):
    """Input that is suspect but usable."""


class StandInWarning(ModelWarning):
    """A continuous system stands for a sampled one."""


def unknown_name(kind: str, name: object, known: Iterable[str], place: Place = ()) -> UnknownNameError:
    """Return the error for an unknown name, which offers the nearest known one.

    >>> print(unknown_name("port", "P11", ["P1", "B"]))
    unknown port 'P11'. Did you mean 'P1'? Known: P1, B.
    """
    names = list(dict.fromkeys(known))
    if not names:
        return UnknownNameError(f"unknown {kind} {name!r}: there are none.", place)
    folded = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.4)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else ".")
    return UnknownNameError(f"unknown {kind} {name!r}.{hint} Known: {listed}", place)


@contextmanager
def within(*place: str | int) -> Iterator[None]:
    """Put `place` in front of the place of any `ModelError` that the body raises."""
    try:
        yield
    except ModelError as error:
        error.place = (*place, *error.place)
        raise
