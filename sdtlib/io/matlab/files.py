"""Opens and writes .mat files."""

from __future__ import annotations

import contextlib
import io
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ...common.errors import FileError, ModelError, unknown_name
from ...common.guard import entry_point
from ...lft.system import UncertainSystem, as_system
from ..files import write_bytes
from .lti import LTI_CLASSES, read_lti
from .structure import is_structure, read_structure, to_structure
from .uss import read_uss

_DEEPEST = 20


@entry_point
def load_mat(path: str | os.PathLike[str], variable: str | None = None) -> UncertainSystem:
    """Read a MATLAB `uss`, `ss`, `tf` or `zpk`, or a system that `save_mat` wrote.

    Each `ureal` becomes a `Parameter` with its name, nominal value and range. Each `ultidyn` and `ucomplex` becomes
    `UncertainDynamics`, scaled to a gain of at most 1. Signals keep their MATLAB names, such as ``"torque(1)"``.
    The sample time `Ts` becomes `dt`.

    Parameters
    ----------
    path : str or Path
        The .mat file.
    variable : str, optional
        The model to read, if the file holds several. It may be a field of a struct, as ``"Sensors.Gyro.Weight"``, or
        an element of an array of structs or of cells, as ``"Cases(2).Plant"`` or ``"Weights{3}"``. A matrix of real
        numbers that is named so becomes a constant gain.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> sdt.save_mat("lag.mat", lag)
    >>> sdt.load_mat("lag.mat").parameters["k"].range
    (1.0, 3.0)
    """
    try:
        value = _choose(_variables(Path(path)), variable)
        try:
            if is_structure(value):
                return read_structure(value)
            if _is_gain(value):
                return as_system(value.astype(float))
            return read_uss(value) if _class_of(value) == "uss" else read_lti(value)
        except ModelError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise FileError(f"the model is damaged, or stored in an unknown layout ({error!r})") from None
    except ModelError as error:
        error.source = error.source or str(path)
        raise


@entry_point
def save_mat(path: str | os.PathLike[str], system: Any) -> None:
    """Write the `UncertainSystem.export` form as the struct `model`: A, B, C, D and Ts of M, the blocks and names.

    Parameters
    ----------
    path
        The file to write. If writing fails, the old one stays as it was.
    system
        An `UncertainSystem`, or anything that `tf` converts.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> sdt.save_mat("lag.mat", lag)
    """
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"model": to_structure(as_system(system, discrete=True).export())}, do_compression=True)
    write_bytes(Path(path), stream.getvalue())


def _variables(path: Path) -> dict[str, Any]:
    with warnings.catch_warnings():
        # These may concern other variables. A model that was read in part fails when it is converted.
        warnings.simplefilter("ignore")
        variables = _plain_variables(path) or _any_variables(path)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _plain_variables(path: Path) -> dict[str, Any] | None:
    """Read a file with SciPy, unless it holds objects, is in HDF5, or fails in a way that mat-io may explain."""
    try:
        with path.open("rb") as stream, contextlib.suppress(Exception):
            variables = scipy.io.loadmat(stream)
            return None if "__function_workspace__" in variables else variables
    except OSError as error:
        raise FileError(f"cannot read the file: {error.strerror}") from None
    return None


def _any_variables(path: Path) -> dict[str, Any]:
    try:
        import matio
    except ImportError:
        raise FileError(
            "this is no plain .mat file, and MATLAB's objects need the package mat-io: pip install 'sdtlib[matlab]'"
        ) from None
    try:
        return matio.load_from_mat(str(path))
    except Exception as error:  # mat-io lets through whatever its parsers raise
        raise FileError(f"this is not a whole .mat file ({error})") from None


def _members(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield a variable, and all that its structs and cells hold, each with the name that MATLAB would use for it."""
    yield name, value
    if not isinstance(value, np.ndarray) or is_structure(value) or depth == _DEEPEST:
        return
    if not (value.dtype.names or value.dtype == object):
        return
    for index, element in enumerate(value.ravel(order="F"), 1):
        if not value.dtype.names:
            yield from _members(f"{name}{{{index}}}", element, depth + 1)
        for key in value.dtype.names or ():
            yield from _members(f"{name}{f'({index})' if value.size > 1 else ''}.{key}", element[key], depth + 1)


def _choose(variables: dict[str, Any], name: str | None) -> Any:
    members = dict(member for key, value in variables.items() for member in _members(key, value))
    models = [key for key, value in members.items() if _is_model(value)]
    if name is not None and name not in members:
        raise unknown_name("variable", name, [*models, *variables])
    if name in models or (name is not None and _is_gain(members[name])):
        return members[name]
    if name is None:
        # A file's one uncertain model is the one that is meant, whatever weights lie beside it.
        models = [key for key in models if key in variables and _class_of(members[key]) not in LTI_CLASSES] or models
    else:
        models = [key for key in models if key.startswith((f"{name}.", f"{name}(", f"{name}{{"))]
    if len(models) > 1:
        raise FileError(f"it holds several models: {', '.join(models)}. Choose one with variable=.")
    if models:
        return members[models[0]]
    found = ", ".join(f"{key} ({_class_of(members[key])})" for key in ([name] if name else variables))
    raise FileError(
        f"found no uss, but {found or 'an empty file'}. In MATLAB, convert a model with uss(model) or ss(model)."
    )


def _is_model(value: Any) -> bool:
    if _class_of(value) in LTI_CLASSES:
        return "Data_" in (value.properties or ())
    return is_structure(value) or _class_of(value) == "uss"


def _is_gain(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim == 2 and value.size > 0


def _class_of(value: Any) -> str:
    return str(getattr(value, "classname", None) or "plain data")
