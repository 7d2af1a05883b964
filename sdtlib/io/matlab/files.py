"""Opens and writes .mat files."""

from __future__ import annotations

import contextlib
import io
import os
import warnings
from pathlib import Path
from typing import Any

import scipy.io

from ...common.errors import FileError, ModelError, unknown_name
from ...lft.system import UncertainSystem, as_system
from ..files import write_bytes
from .structure import is_structure, read_structure, to_structure
from .uss import read_uss


def load_mat(path: str | os.PathLike[str], variable: str | None = None) -> UncertainSystem:
    """Read a MATLAB `uss`, or a system that `save_mat` wrote. `variable` chooses one, if the file holds several.

    Each `ureal` becomes a `Parameter` with its name, nominal value and range. Each `ultidyn` and `ucomplex` becomes
    `UncertainDynamics`, scaled to a gain of at most 1. Signals keep their MATLAB names, such as ``"torque(1)"``.
    """
    try:
        value = _choose(_variables(Path(path)), variable)
        try:
            return read_structure(value) if is_structure(value) else read_uss(value)
        except ModelError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise FileError(f"the model is damaged, or stored in an unknown layout ({error!r})") from None
    except ModelError as error:
        error.source = error.source or str(path)
        raise


def save_mat(path: str | os.PathLike[str], system: Any) -> None:
    """Write the `UncertainSystem.export` form as the struct `model`: A, B, C and D of M, the blocks and the names."""
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"model": to_structure(as_system(system).export())}, do_compression=True)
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


def _choose(variables: dict[str, Any], name: str | None) -> Any:
    models = [key for key, value in variables.items() if is_structure(value) or _class_of(value) == "uss"]
    if name is not None and name not in variables:
        raise unknown_name("variable", name, variables)
    if name is None and len(models) > 1:
        raise FileError(f"it holds several models: {', '.join(models)}. Choose one with variable=.")
    if name in models or (name is None and models):
        return variables[name or models[0]]
    found = ", ".join(f"{key} ({_class_of(value)})" for key, value in variables.items() if name in (None, key))
    raise FileError(f"found no uss, but {found or 'an empty file'}. In MATLAB, convert a model with uss(model).")


def _class_of(value: Any) -> str:
    return str(getattr(value, "classname", None) or "plain data")
