"""Parameters, expressions, and the algebra of linear fractional transformations.

This package is also callable, because ``sdtlib.lft(P, K)``, the lower LFT, has the same name.
"""

import sys
import types
from typing import Any

from .build import lower_lft


class _CallablePackage(types.ModuleType):
    def __call__(self, plant: Any, controller: Any) -> Any:
        return lower_lft(plant, controller)


sys.modules[__name__].__class__ = _CallablePackage
