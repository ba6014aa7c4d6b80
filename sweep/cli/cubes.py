"""The commands that work on a finished cube: sweep plot, report, export and indices."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

from sweep.base.errors import SweepWarning

from . import flags, streams

_KIND_HELP = (
    "heatmap, curves, bands, tornado, bars, regime, bifurcation, phase, fit, residuals, profile or pairs; by default"
    " what suits the cube."
)
_Overwrite = Annotated[bool, Option("--overwrite", help="Replace a file that is in the way.")]


def plot(
    cube: flags.Cube,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="A .png, .svg or .pdf; beside the cube by default.")
    ] = None,
    show: Annotated[
        list[str] | None, Option(metavar="OUTPUT", help="The output to draw. May be repeated for curves.")
    ] = None,
    kind: Annotated[str | None, Option(help=_KIND_HELP)] = None,
    x: Annotated[
        str | None, Option("--x", "-x", help="The dimension along the horizontal axis; for a phase portrait, a series.")
    ] = None,
    y: Annotated[
        str | None, Option("--y", "-y", help="The dimension along the vertical axis, or that tells curves apart.")
    ] = None,
    at: flags.Selection = None,
    log: Annotated[bool, Option("--log", help="Draw the output on a logarithmic scale.")] = False,
    model: Annotated[
        str | None, Option(metavar="FILE", help="The model that made the cube, for a phase portrait's direction field.")
    ] = None,
    panels: Annotated[
        list[str] | None,
        Option(metavar="DIM", help='A panel for each value. Give it twice for columns and rows, or "" for no panels.'),
    ] = None,
    size: Annotated[
        str | None, Option(metavar="WxH", help="Such as 85x60mm or 3.5x2.6in, or a width alone; 170mm by default.")
    ] = None,
    dpi: Annotated[float | None, Option(metavar="N", help="Dots per inch; 300 by default.")] = None,
    title: Annotated[str | None, Option(help='Replaces the heading, which is then printed; "" for none.')] = None,
    xlabel: Annotated[str | None, Option(help="The label of the horizontal axis.")] = None,
    ylabel: Annotated[str | None, Option(help="The label of the vertical axis.")] = None,
    colorlabel: Annotated[str | None, Option(help="The label of the colour bar.")] = None,
    limits: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="The output's range, on its axis or colour bar.")
    ] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Draw a picture of a cube."""
    from sweep.display.plot import save_plot
    from sweep.display.slices import parse_selection

    from . import summary

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SweepWarning)
        written = save_plot(
            cube,
            output,
            overwrite,
            dpi,
            show=show,
            kind=kind,
            x=x,
            y=y,
            at=parse_selection(at or []),
            log=log,
            model=model,
            panels=panels or None,
            size=size,
            title=title,
            xlabel=xlabel,
            ylabel=ylabel,
            colorlabel=colorlabel,
            limits=limits,
        )
    summary.warn([str(warning.message) for warning in caught if warning.category is SweepWarning])
    print(f"Wrote {written}")


def report(
    cube: flags.Cube,
    output: Annotated[Path | None, Option("-o", "--output", metavar="HTML", help="Beside the cube by default.")] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Write one self-contained HTML page about a cube."""
    from sweep.display.report import report as write_report

    written = write_report(cube, output, overwrite=overwrite)
    print(f"Wrote {written}")


def export(
    cube: flags.Cube,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="CSV", help="Beside the cube by default; - for standard output.")
    ] = None,
    show: Annotated[list[str] | None, Option(metavar="OUTPUT", help="An output to include. May be repeated.")] = None,
    at: flags.Selection = None,
    overwrite: _Overwrite = False,
) -> None:
    """Write a slice of a cube as tidy CSV: a row for each combination, a column for each output."""
    from sweep.base.names import printable
    from sweep.display.export import STANDARD_OUTPUT, save_table
    from sweep.display.slices import parse_selection

    selection = parse_selection(at or [])
    if str(output) == STANDARD_OUTPUT:
        streams.write_output_as_utf8()
    written, remarks = save_table(cube, output, show, selection, overwrite)
    if str(output) != STANDARD_OUTPUT:
        print(f"Wrote {written}")
    for remark in remarks:
        print(printable(remark), file=sys.stderr)  # apart from the table, which may go to standard output


def indices(
    cube: flags.Cube,
    drop_failed: Annotated[
        bool | None, Option("--drop-failed/--refuse-failed", help="Drop each sample group that has a failed run.")
    ] = None,
    resamples: Annotated[int | None, Option(help="Bootstrap resamples.")] = None,
    confidence: Annotated[float | None, Option(help="Level of the confidence intervals, such as 0.95.")] = None,
) -> None:
    """Compute a sample's global indices again, or means, quantiles and PRCC over a table's rows, without solving."""
    from sweep.jobs.global_indices import recompute

    from . import summary

    recompute(cube, drop_failed, resamples, confidence)
    summary.show(cube, f"Updated {cube}", strict=False)
