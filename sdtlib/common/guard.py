"""The boundary of the public interface: no raw numerical failure, and no warning of NumPy or SciPy, crosses it.

Searches and solvers overflow and meet singular matrices as a matter of course. Whatever they return is checked, so
those warnings tell a user nothing. A failure that no algorithm has handled becomes a `NumericalError`.
"""

from __future__ import annotations

import functools
import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from .errors import NumericalError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Class = TypeVar("Class", bound=type)

_IS_INSIDE: ContextVar[bool] = ContextVar("is_inside", default=False)
_OPERATORS = ("__init__", "__add__", "__radd__", "__mul__", "__rmul__", "__matmul__", "__rmatmul__", "__truediv__")


@contextmanager
def boundary() -> Iterator[None]:
    """Run the body as one call from outside. Within it, our own code sees NumPy's errors as they are."""
    import numpy as np  # Here, so that importing the command line stays quick.

    token = _IS_INSIDE.set(True)
    try:
        with np.errstate(all="ignore"), ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # The filters are shared by all threads.
                stack.enter_context(warnings.catch_warnings(action="ignore", category=RuntimeWarning))
            yield
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise NumericalError(
            f"the numbers of this problem are too far apart, or too large, for double precision ({error}). "
            "Check the units, and soften any link that stands for a rigid one."
        ) from error
    except MemoryError as error:
        raise NumericalError("there is not enough memory for this. Keep fewer modes, samples or steps.") from error
    finally:
        _IS_INSIDE.reset(token)


def entry_point(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Put a public function behind the `boundary`."""

    @functools.wraps(function)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if _IS_INSIDE.get():
            return function(*arguments, **keywords)
        with boundary():
            return function(*arguments, **keywords)

    return guarded


def entry_points(kind: Class) -> Class:
    """Put the public methods of a class, its constructor and its arithmetic behind the `boundary`."""
    members: dict[str, Any] = dict(vars(kind))
    for name, member in members.items():
        if inspect.isfunction(member) and (name in _OPERATORS or not name.startswith("_")):
            setattr(kind, name, entry_point(member))
    return kind
