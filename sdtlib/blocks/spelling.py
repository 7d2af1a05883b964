"""The names of keys and types as people type them: in any letter case, with spaces, or in British spelling."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Mapping
from typing import Any

from ..common.errors import InvalidValueError, unknown_name

_VARIANTS = {
    "centre": "center",
    "metre": "meter",
    "isation": "ization",
    "ise": "ize",
    "modelled": "modeled",
    "disc": "disk",
    "youngs": "young",
    "poissons": "poisson",
    "infinity": "inf",
    "\N{INFINITY}": "inf",
}
_VARIANT = re.compile("|".join(_VARIANTS))


@functools.lru_cache(4096)
def _folded(name: str) -> str:
    return _VARIANT.sub(lambda match: _VARIANTS[match[0]], re.sub(r"[-_'\u2019\s]", "", name.casefold()))


def respell(name: str, known: Collection[str]) -> str:
    """Return the one known name that `name` is a spelling of. If there is none, or several, return `name`.

    >>> respell("Centre of Mass", ["mass", "center_of_mass"])
    'center_of_mass'
    """
    if name in known or not isinstance(name, str):
        return name
    matches = {other for other in known if _folded(other) == _folded(name)}
    return matches.pop() if len(matches) == 1 else name


def respell_keys(
    given: Mapping[str, Any], known: Collection[str], also: Collection[str] = (), kind: str = "key"
) -> dict[str, Any]:
    """Return `given` under the known names, and refuse any other. Those in `also` pass, but are never offered."""
    found: dict[str, Any] = {}
    for key, value in given.items():
        name = key if key in also else respell(key, known)
        if name not in known and name not in also:
            raise unknown_name(kind, key, known, (key,))
        if name in found:
            raise InvalidValueError(f"the {kind} {name!r} is given twice, in two spellings", (key,))
        found[name] = value
    return found
