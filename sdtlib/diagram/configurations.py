"""The rules for the configurations of one model: their names, and what they share."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ..common.errors import InvalidValueError
from ..lft.expression import Quantity, Tunable

SEPARATOR = "/"
"""Between a configuration's name and that of its requirement."""


def check_configuration_name(name: Any) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name):
        raise InvalidValueError(
            f"{name!r} cannot name a configuration: use letters, digits, spaces and _ . + -", ("configurations", name)
        )


def shared_quantities(configurations: Mapping[str, Mapping[str, Quantity]]) -> dict[str, Quantity]:
    """Return each quantity as the first configuration that has it defines it. A tunable must be the same in all."""
    found: dict[str, Quantity] = {}
    for configuration, quantities in configurations.items():
        for name, quantity in quantities.items():
            first = found.setdefault(name, quantity)
            if first != quantity and (isinstance(first, Tunable) or isinstance(quantity, Tunable)):
                raise InvalidValueError(
                    f"tunables are shared, but this has {quantity.describe()} and an earlier one {first.describe()}",
                    ("configurations", configuration),
                )
    return found
