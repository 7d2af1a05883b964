"""Runs the benchmarks, and writes what they print into docs/benchmarks.md.

    python benchmarks/page.py [PART OF A COMMAND ...]

The page names each command in a comment, and its output goes between that comment and the next ``<!-- end -->``. With
arguments, only the commands that hold one of them are run. A command that fails, or that names a data file which is not
there, leaves its part of the page as it was, and the exit status is then 1.
"""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
PLACE = re.compile(r"<!-- output of: python (.+?) -->\n.*?<!-- end -->", re.DOTALL)


def with_output(page, command, output):
    """Return the page with the output of a command in its place: a Markdown table as it is, other text verbatim."""
    output = output.strip("\n")
    if not output.startswith("|"):
        output = f"```text\n{output}\n```"
    part = f"<!-- output of: python {command} -->\n\n{output}\n\n<!-- end -->"
    return PLACE.sub(lambda place: part if place[1] == command else place[0], page)


def main(*chosen):
    status = 0
    for command in PLACE.findall(PAGE.read_text(encoding="utf-8")):
        if chosen and not any(part in command for part in chosen):
            continue
        print("python", command, flush=True)
        done = subprocess.run([sys.executable, *command.split()], cwd=ROOT, stdout=subprocess.PIPE, text=True)
        print(done.stdout, flush=True)
        if done.returncode:
            status = 1
        else:
            PAGE.write_text(with_output(PAGE.read_text(encoding="utf-8"), command, done.stdout), encoding="utf-8")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
