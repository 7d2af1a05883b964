"""A study's results on disk: result.json for the verdicts, and certificate.npz for their proofs."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ..common.guard import entry_point
from ..study.verdicts import Verification
from .certificates import pack_certificates
from .files import make_directory, write_together

RESULT, CERTIFICATE = "result.json", "certificate.npz"


def json_text(content: Any) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


@entry_point
def save_result(folder: str | os.PathLike[str], result: Verification) -> None:
    """Write result.json and certificate.npz, which `check` reads, into a folder.

    Parameters
    ----------
    folder
        It is made if it does not exist.
    result
        What `verify` or `run` returned.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Tunable("g", 1, range=(0.5, 2)), sdt.Parameter("k", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5, minimize=True)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> sdt.save_result("results", sdt.verify(model))
    """
    make_directory(Path(folder))
    write_together(Path(folder), result_files(result))


def result_files(result: Verification) -> dict[str, bytes | None]:
    certificates = {name: verdict.certificates for name, verdict in (result.requirements | result.parts).items()}
    return {CERTIFICATE: pack_certificates(certificates), RESULT: json_text(result.as_json()).encode()}
