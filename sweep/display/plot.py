"""`sweep.plot`: draws a picture of a cube, on Matplotlib's axes or into a file."""

import io
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypedDict, Unpack

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.base.errors import place
from sweep.base.names import choose

from . import bands, bars, bifurcation, curves, effects, fits, maps, pairs, phase, scatter, slices
from .defaults import default_outputs, default_picture, prepared
from .saving import MARK, destination, writing
from .slices import CubeLike, Selection
from .view import ModelLike, View

_PICTURES: dict[str, Callable[[Axes, View], None]] = {
    "heatmap": maps.heatmap,
    "regime": maps.regime,
    "curves": curves.curves,
    "bands": bands.bands,
    "bifurcation": bifurcation.bifurcation,
    "tornado": bars.tornado,
    "bars": bars.global_bars,
    "phase": phase.phase,
    "fit": fits.fit,
    "residuals": fits.residuals,
    "profile": fits.profile,
    "pairs": pairs.pairs,
    "scatter": scatter.scatter,
    "effect": effects.effect,
}
_SIZE = (6.6, 4.6)  # inches
_FILE_DPI = 150
# By file format, the entry of its metadata that names the program which made it.
_MAKER_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}


class PlotOptions(TypedDict, total=False):
    """The arguments of `plot` that say what to draw."""

    show: str | Iterable[str] | None
    kind: str | None
    x: str | None
    y: str | None
    at: Selection | None
    log: bool
    model: ModelLike | None


def plot(
    cube: CubeLike,
    show: str | Iterable[str] | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Selection | None = None,
    log: bool = False,
    model: ModelLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw on `ax`, or on a new figure, and return the axes. Only the slice that is drawn is read.

    cube: a path or a Dataset.
    show: the output, or several for curves; by default the most telling one.
    kind: heatmap, curves, bands, tornado, bars, regime, bifurcation, phase, fit, residuals, profile or pairs; by
        default what suits the output.
    x, y: the dimensions on the axes. For curves, y tells them apart; for a phase portrait, both are series.
    at: a value, a list or a slice for any dimension. Dimensions left over are cut in the middle.
    model: for a phase portrait's direction field, the model that made the cube.
    """
    picture = None
    if kind:
        with place("--kind"):
            picture = choose(kind, _PICTURES, "a kind of picture")

    with slices.open_cube(cube) as whole:
        part = slices.select(whole, at)
        names = slices.variables_named(part, show) or default_outputs(part, picture)
        view = View(slices.without_empty_interval(part, names), names, x, y, log, list(whole.dims), model)
        if ax is None:
            from matplotlib import pyplot  # it may start a window system, which drawing into a file must not need

            _, ax = pyplot.subplots(figsize=_SIZE, layout="constrained")
        picture = picture or default_picture(view)
        _PICTURES[picture](ax, prepared(view, picture))
    return ax


def rendered(cube: CubeLike, file_format: str, dpi: int, **options: Unpack[PlotOptions]) -> bytes:
    """The picture as the contents of a "png", "svg" or "pdf" file."""
    figure = Figure(figsize=_SIZE, layout="constrained")
    image = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # such as for a glyph that the font lacks
        plot(cube, ax=figure.subplots(), **options)
        figure.savefig(image, format=file_format, dpi=dpi, metadata={_MAKER_KEYS[file_format]: MARK})
    return image.getvalue()


def save_plot(
    cube: CubeLike, output: str | os.PathLike[str] | None, overwrite: bool, **options: Unpack[PlotOptions]
) -> Path:
    """The path that the picture was written to: `output`, or a PNG beside the cube. Its suffix decides the format."""
    path = destination(cube, output, (".png", ".svg", ".pdf"), overwrite)
    file_format = path.suffix.removeprefix(".").lower()
    image = rendered(cube, file_format, _FILE_DPI, **options)
    with writing(path) as temporary:
        temporary.write_bytes(image)
    return path
