"""Tables and progress bars in a terminal. Users' names are shown as text, never as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rich.box
import rich.console
import rich.progress
import rich.table
from rich.text import Text

from ..common.budget import Announcement, Progress
from ..common.display import visible
from .table import Table

_COLOURS = {"met": "bold green", "violated": "bold red", "undecided": "bold yellow", "rejected": "bold red"}
_UNLIMITED = 10_000


def _text(text: str, style: str = "") -> Text:
    return Text(visible(text), style)


def show(title: str, tables: Sequence[Table], closing: str = "") -> None:
    # A pipe has no width, and a figure that is cut short there would be a wrong figure.
    console = rich.console.Console(width=None if sys.stdout.isatty() else _UNLIMITED)
    console.print(_text(title, "bold"))
    for table in tables:
        drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for index, heading in enumerate(table.header):
            drawn.add_column(
                _text(heading), justify="right" if index and not table.is_prose else "left", overflow="fold"
            )
        for row in table.rows:
            cells = zip(row, table.header, strict=True)
            drawn.add_row(
                *(_text(text, _COLOURS.get(text, "") if column == "status" else "") for text, column in cells)
            )
        console.print(Text("\n") + _text(table.title, "bold"), drawn)
    if closing:
        console.print(Text("\n").join(map(_text, ["", *closing.split("\n")])), soft_wrap=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show progress on standard error: a bar in a terminal, and otherwise a line for each new stage.

    Verdicts are printed as they come, and stay. A second bar counts them.
    """
    console = rich.console.Console(stderr=True)
    stages: list[str] = []
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    with rich.progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        decided, present = bar.add_task("verdicts", total=1, visible=False), bar.add_task("", total=None)

        def report(stage: str, done: float | None) -> None:
            nonlocal present
            if isinstance(stage, Announcement):
                bar.console.print(_text(stage, _COLOURS.get(stage.rpartition(" ")[2], "")), soft_wrap=True)
                bar.update(decided, completed=done, visible=True)
                return
            if stages[-1:] != [stage]:
                stages.append(stage)
                bar.remove_task(present)
                present = bar.add_task(visible(stage), total=None if done is None else 1)
                if not console.is_terminal:
                    print(visible(stage), file=sys.stderr)
            bar.update(present, completed=done)

        yield report
