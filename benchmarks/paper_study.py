"""What the studies of the papers share: their command line, and how their tables, figures and findings are written."""

import argparse
import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"


def figure(rows, columns, **shared):
    """Return a figure that fits a page of the manual, and its axes."""
    made = Figure(figsize=(max(3.2 * columns, 8), 0.8 + 2.4 * rows), layout="constrained")
    axes = made.subplots(rows, columns, **shared)
    for each in made.axes:
        each.grid(alpha=0.3)
    return made, axes


def markdown(headings, rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [headings, *rows]]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def with_tables(page, tables, prefix=""):
    """Return the page with each table between ``<!-- table: its name -->`` and ``<!-- end -->``.

    Tables whose names do not start with `prefix` stay as they are.
    """
    place = re.compile(rf"<!-- table: ({re.escape(prefix)}.+?) -->\n.*?<!-- end -->", re.DOTALL)
    if (names := set(place.findall(page))) != set(tables):
        raise ValueError(f"the page and the study differ in the tables {sorted(names ^ set(tables))}")
    return place.sub(lambda found: f"<!-- table: {found[1]} -->\n\n{tables[found[1]]}\n\n<!-- end -->", page)


class Study:
    """The output of the study whose page is docs/cases/`name`.md, or of one `part` of that page.

    With a `model`, the command takes another in its place, and `self.model` is the one to study.
    """

    def __init__(self, name, description, arguments=None, *, part="", model=None):
        parser = argparse.ArgumentParser(description=description)
        if model:
            parser.add_argument("model", nargs="?", default=model, help=f"a model with the names of {model}")
        parser.add_argument(
            "--out", type=Path, default=Path("results", name, part), help="the folder for tables and figures"
        )
        parser.add_argument("--manual", action="store_true", help="also renew the manual's page, if all findings hold")
        self._name, self._options = name, parser.parse_args(arguments)
        self.model, self._prefix = model and self._options.model, part and f"{part}: "
        self._tables, self._figures, self._findings, self._failed = {}, {}, [], []

    def table(self, name, headings, rows):
        self._tables[self._prefix + name] = text = markdown(headings, rows)
        print(f"{name}\n\n{text}\n", flush=True)

    def figure(self, name, made):
        self._figures[f"{self._name}-{name}.png"] = made

    def finding(self, paper, here, holds):
        """Record what the paper finds, what is found here, and whether this run bears the latter out."""
        self._findings.append([paper, here if holds else f"NOT BORNE OUT: {here}"])
        if not holds:
            self._failed.append(here)

    def finish(self):
        """Write everything, and return the exit status: 1 if a finding does not hold."""
        self.table("Findings", ["The paper", "Here"], self._findings)
        self._save_figures(self._options.out)
        text = "".join(f"## {name}\n\n{table}\n\n" for name, table in self._tables.items())
        (self._options.out / "tables.md").write_text(text, encoding="utf-8")
        print(f"The tables and the figures are in {self._options.out}.")
        if self._options.manual and not self._failed:
            page = DOCS / "cases" / f"{self._name}.md"
            renewed = with_tables(page.read_text(encoding="utf-8"), self._tables, self._prefix)
            page.write_text(renewed, encoding="utf-8")
            self._save_figures(DOCS / "images")
        return 1 if self._failed else 0

    def _save_figures(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, made in self._figures.items():
            made.savefig(folder / name, dpi=90)
