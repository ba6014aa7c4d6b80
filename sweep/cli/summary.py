"""The few lines that end a run. All but the speed come from the cube's metadata, and can be shown again later."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from sweep.base.errors import SweepError
from sweep.base.names import counted
from sweep.cube import cautions
from sweep.cube.metadata import Audit, CubeMetadata
from sweep.cube.netcdf import decoded, read_attrs
from sweep.display import key_results
from sweep.display.searches import ESTIMATES_TITLE
from sweep.jobs.destination import size_text

from .estimates import estimates, sampling_quality

if TYPE_CHECKING:
    from sweep.jobs.execute import Work  # which loads JAX

_LONGEST_RULE = 80  # characters

_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_SHORTEST_SHOWN = 0.01  # seconds


def show(cube: Path, heading: str, strict: bool, work: "Work | None" = None) -> None:
    """Prints the summary of a cube, with the speed of the `work` that made it.

    It then raises if the command must fail: when global indices were refused, or with `strict` when cells failed.
    """
    metadata = decoded(read_attrs(cube))
    cells = counted(metadata["summary"]["cells"], "cell")
    model = metadata["model_name"] or "the model"
    print(f"{heading}: {cells} of {model}, {size_text(cube.stat().st_size)}")
    show_reading(metadata.get("reading", []))

    table("Ranges", key_results.ranges(metadata))
    growth = key_results.growth_below_threshold(metadata)
    if growth:
        print(f"Note: {growth}")
    table(ESTIMATES_TITLE, estimates(cube, metadata))
    table("Sampling", sampling_quality(cube, metadata))
    for title, rows in key_results.rankings(metadata).items():
        table(title, rows)
    if _could_have_statistics(metadata):
        print(f"For means, quantiles and PRCC over the table's rows: sweep indices {cube}")
    table("Indices that are NaN", key_results.nan_indices(metadata))
    _show_failures(metadata)
    print(f"Backend: {key_results.backends(metadata['backend'])}")
    if work is not None:
        print(speed(work))
    _show_audit(metadata["audit"])
    warn(cautions.doubts(metadata))

    refusal = cautions.refusal(metadata)
    if refusal:
        raise SweepError(f"{refusal} The runs are kept in {cube}.")
    if strict and cautions.failed_cells(metadata):
        raise typer.Exit(1)


def _could_have_statistics(metadata: CubeMetadata) -> bool:
    return "table" in metadata["experiment"] and "global_indices" not in metadata and bool(metadata["complete"])


def show_reading(lines: list[str]) -> None:
    """What was passed over in each of the experiment's files."""
    for line in lines:
        print(f"Read {line}")


def _show_failures(metadata: CubeMetadata) -> None:
    count = cautions.failed_cells(metadata)
    if count:
        print(f"Failed cells: {count:,}")
    else:
        print("Failed cells: none")
    summary = metadata["summary"]
    for line in cautions.failures(summary["flags"]["status"], summary["first"]):
        print(f"  {line}")


def _show_audit(audit: Audit) -> None:
    """A failure stands between two rules, which a log file keeps too, and is red on a terminal."""
    line = f"Audit: {key_results.audit(audit)}"
    if cautions.audit_complaints(audit):
        rule = "!" * min(len(line), _LONGEST_RULE)
        typer.secho(f"{rule}\n{line}\n{rule}", fg="red", bold=True)
    else:
        print(line)
    for values in cautions.not_checked(audit):
        print(f"  Not checked: {values}")


def table(title: str, rows: Mapping[str, str]) -> None:
    """Prints the title and two aligned columns, or nothing if there are no rows."""
    if not rows:
        return
    print(title)
    width = max(map(len, rows))
    for name, text in rows.items():
        print(f"  {name:<{width}}  {text}")


def warn(messages: list[str]) -> None:
    sys.stdout.flush()  # so that a log of both streams has them in order
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)


def speed(work: "Work") -> str:
    """The line that gives the cells a second. Compiling is told apart, since a later run skips it."""
    cells = counted(work.solved, "cell")
    details = f"{cells} in {duration_text(work.seconds)}, after {duration_text(work.compile_seconds)} of compiling"
    if work.reused:
        details += f"; {work.reused:,} were finished before"
    rate = work.solved / work.seconds
    shown = f"{rate:.2g}" if rate < 1 else f"{rate:,.0f}"  # a cell of a fit may take minutes
    return f"Speed: {shown} cells/s ({details})"


def duration_text(seconds: float) -> str:
    """Such as "90 s" or "2.5 min". A larger unit is taken once there are two of it."""
    if seconds < 2 * _MINUTE:
        return _rounded(max(seconds, _SHORTEST_SHOWN), "s")
    if seconds < 2 * _HOUR:
        return _rounded(seconds / _MINUTE, "min")
    if seconds < 2 * _DAY:
        return _rounded(seconds / _HOUR, "h")
    return f"{seconds / _DAY:,.0f} days"


def _rounded(amount: float, unit: str) -> str:
    """To two digits, or to a whole number if that has more."""
    if amount < 10:
        return f"{amount:.2g} {unit}"
    return f"{amount:.0f} {unit}"
