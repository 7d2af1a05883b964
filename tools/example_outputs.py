"""Run the Python examples of the manual, and write under each what it prints.

    python tools/example_outputs.py [PAGE ...]

The last digits of an output may differ on another processor, so no test compares them.
"""

from __future__ import annotations

import contextlib
import io
import re
import shutil
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib

ROOT = Path(__file__).resolve().parent.parent
MARK = "<!-- output -->"
EXAMPLE = re.compile(rf"```python\n(.*?)```\n(?:\n{MARK}\n```text\n.*?```\n)?", re.DOTALL)


def with_outputs(page: str) -> str:
    """Return a page with the output of each example. They run in order, and share their names."""
    names: dict[str, Any] = {"__name__": "example"}

    def run(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[1], names)  # The manual's own code, as the tests run it.
        lines = [textwrap.fill(line, 120, subsequent_indent="    ") for line in printed.getvalue().splitlines()]
        output = "\n".join(["", MARK, "```text", *lines, "```", ""]) if lines else ""
        return f"```python\n{example[1]}```\n{output}"

    return EXAMPLE.sub(run, page)


if __name__ == "__main__":
    matplotlib.use("Agg")
    warnings.simplefilter("ignore")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or [ROOT / "README.md", *ROOT.glob("docs/*/*.md")]:
        if "print(" in (text := path.read_text(encoding="utf-8")):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                shutil.copytree(ROOT / "models", "models")
                text = with_outputs(text)
            path.write_text(text, encoding="utf-8")
