"""A page in the terminal, and progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box, progress, table
from rich.console import Console
from rich.text import Text

from .page import Page, Table, shown

MAX_ROWS = 30
_QUIET = 10.0
"""Where there is no terminal for a bar, a line of progress is printed after so many seconds."""


def _table(source: Table) -> table.Table:
    made = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, column in enumerate(source.columns):
        made.add_column(Text(shown(column)), justify="right" if source.numeric(k) else "left", overflow="fold")
    for row in source.rows[:MAX_ROWS]:
        made.add_row(*(Text(shown(cell)) for cell in row))
    return made


def show(page: Page) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:  # in a file or a pipe, a number must not be folded
        console.width = max(console.width, 160)
    console.print(Text(shown(page.title), "bold"))
    for source in (source for section in page.sections for source in section.tables if source.brief):
        console.print(Text("\n" + shown(source.caption), "italic"))
        console.print(_table(source))
        if len(source.rows) > MAX_ROWS:
            console.print(f"... and {len(source.rows) - MAX_ROWS:,} more rows")
    console.print()
    for heading, sentences in page.summary.items():
        console.print(Text.assemble((f"{heading}. ", "bold"), shown(" ".join(sentences))), soft_wrap=True)
    for sentence in page.answer:
        console.print(Text(shown(sentence)), soft_wrap=True)
    for alert in page.alerts:
        console.print(Text("! " + shown(alert), "bold red"), soft_wrap=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    console = Console(stderr=True)
    words = progress.TextColumn("{task.description}", markup=False)
    columns = (
        progress.SpinnerColumn(),
        words,
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    options = {"transient": True, "redirect_stdout": False, "disable": not console.is_terminal}
    with progress.Progress(*columns, console=console, **options) as bar:  # type: ignore[arg-type]
        task, said, awaited = bar.add_task("Starting"), time.monotonic(), ""

        def tell(doing: str, done: int, total: int) -> None:
            """With a total of 0, the work waits for something."""
            nonlocal said, awaited
            bar.update(task, description=shown(doing), completed=done, total=total)
            if not console.is_terminal and not total and doing != awaited:
                print(shown(doing), file=sys.stderr, flush=True)
            awaited = "" if total else doing
            if not console.is_terminal and total and time.monotonic() > said + _QUIET:
                said = time.monotonic()
                print(f"{shown(doing)} ({done:,} of {total:,} done)", file=sys.stderr, flush=True)

        yield tell
