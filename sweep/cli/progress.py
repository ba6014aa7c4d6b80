"""A progress bar on a terminal, and plain lines anywhere else, such as in a job's log.

Both also say what is being compiled, and how far a long search has come. They go to standard error, so that standard
output holds only results.
The first report of cells also marks the end of a run's start, for `collector`.
"""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from sweep.base.activity import searches_watched_by, watched_by

from . import collector

# Called with the cells that are done and the cells that there are.
_Advance = Callable[[int, int], None]

_LINE_SECONDS = 10.0
_REFRESHES_A_SECOND = 5


def progress(label: str) -> contextlib.AbstractContextManager[_Advance]:
    """A context that gives the function to call as cells are done. `label` says what is done to them: "Solving"."""
    if sys.stderr.isatty():
        return _bar(label)
    return _lines(label)


@contextlib.contextmanager
def _bar(label: str) -> Iterator[_Advance]:
    """The bar has a further line while anything is compiled or searched for, and is wiped at the end."""
    import rich.console
    import rich.progress

    bar = rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeRemainingColumn(),
        console=rich.console.Console(stderr=True),
        transient=True,
        refresh_per_second=_REFRESHES_A_SECOND,
    )
    of_cells = bar.add_task("Starting", total=None)
    of_compiling = bar.add_task("", total=None, visible=False)
    of_searching = bar.add_task("", total=None, visible=False)
    has_begun = False

    def advance(done: int, total: int) -> None:
        nonlocal has_begun
        has_begun = True
        collector.resume()
        bar.update(of_cells, description=f"{label} {total:,} cells", completed=done, total=total, visible=True)

    def show_compiling(under_way: list[str]) -> None:
        bar.update(of_compiling, description=f"Compiling {', '.join(under_way)}", visible=bool(under_way))
        bar.update(of_cells, visible=has_begun or not under_way)

    def show_searching(under_way: list[str]) -> None:
        bar.update(of_searching, description=under_way[0] if under_way else "", visible=bool(under_way))

    with bar, watched_by(show_compiling), searches_watched_by(show_searching):
        yield advance


@contextlib.contextmanager
def _lines(label: str) -> Iterator[_Advance]:
    lines = _Lines(label)
    with watched_by(lines.show_compiling), searches_watched_by(lines.show_searching):
        yield lines.advance


class _Lines:
    """Prints a line at each new quarter of the work, and in between once `_LINE_SECONDS` have passed."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._began = time.monotonic()
        self._last_time = self._began
        self._last_quarter: int | None = None
        self._announced: set[str] = set()

    def advance(self, done: int, total: int) -> None:
        collector.resume()
        now = time.monotonic()
        share = done / max(total, 1)
        quarter = int(4 * share)
        if quarter == self._last_quarter and now - self._last_time < _LINE_SECONDS:
            return
        self._last_time = now
        self._last_quarter = quarter
        self._print(f"{self._label}: {done:,} of {total:,} cells ({share:.0%})")

    def show_compiling(self, under_way: list[str]) -> None:
        """Prints a line for each that is new."""
        for what in under_way:
            if what not in self._announced:
                self._announced.add(what)
                self._print(f"Compiling {what}")

    def show_searching(self, under_way: list[str]) -> None:
        """Prints how far the oldest has come, if nothing else was printed for a while."""
        now = time.monotonic()
        if under_way and now - self._last_time >= _LINE_SECONDS:
            self._last_time = now
            self._print(under_way[0])

    def _print(self, text: str) -> None:
        # In one piece, since another thread may print too.
        print(f"{text}, {time.monotonic() - self._began:.0f} s\n", end="", file=sys.stderr, flush=True)
