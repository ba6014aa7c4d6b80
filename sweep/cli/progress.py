"""A progress bar on a terminal, and plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_LINE_SECONDS = 10.0


@contextlib.contextmanager
def _bar(label: str) -> Iterator[Callable[[int, int], None]]:
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True, refresh_per_second=5) as bar:
        task = bar.add_task("Preparing", total=None)
        yield lambda done, total: bar.update(task, description=f"{label} {total:,} cells", completed=done, total=total)


def _lines(label: str) -> Callable[[int, int], None]:
    began = time.monotonic()
    last = [began, -1]

    def show(done: int, total: int) -> None:
        now, quarter = time.monotonic(), 4 * done // max(total, 1)
        if quarter != last[1] or now - last[0] >= _LINE_SECONDS:
            last[:] = now, quarter
            print(
                f"{label}: {done:,} of {total:,} cells ({done / max(total, 1):.0%}), {now - began:.0f} s",
                file=sys.stderr,
                flush=True,
            )

    return show


def progress(label: str) -> contextlib.AbstractContextManager[Callable[[int, int], None]]:
    return _bar(label) if sys.stderr.isatty() else contextlib.nullcontext(_lines(label))
