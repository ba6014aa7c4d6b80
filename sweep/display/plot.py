"""`sweep.plot`: draws a picture of a cube, on Matplotlib's axes or into a file."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypedDict, Unpack

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.base.errors import InputError, SweepWarning, place
from sweep.base.names import choose

from . import bands, bars, bifurcation, curves, defaults, effects, fits, images, maps, pairs, phase, scatter, slices
from .appearance import Appearance, LimitsLike, SizeLike, appearance_from
from .composing import compose
from .dated_axes import with_dated_axes
from .layout import Layout
from .panels import check_suits, dims_named, first_panel
from .saving import destination, writing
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
_WITHOUT_LIMITS = ("regime", "phase", "pairs")  # they have no one axis or colour bar for an output's values


class PlotOptions(TypedDict, total=False):
    """The arguments of `plot` that say what to draw, and how it looks."""

    show: str | Iterable[str] | None
    kind: str | None
    x: str | None
    y: str | None
    at: Selection | None
    log: bool
    model: ModelLike | None
    panels: str | Iterable[str] | None
    size: SizeLike | None
    title: str | None
    xlabel: str | None
    ylabel: str | None
    colorlabel: str | None
    limits: LimitsLike | None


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
    panels: str | Iterable[str] | None = None,
    size: SizeLike | None = None,
    dpi: float | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    colorlabel: str | None = None,
    limits: LimitsLike | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Axes:
    """Draw on `ax`, or on a new figure, and return the axes (with panels, the first). Only what is drawn is read.

    cube: a path, a Dataset or a DataArray.
    show: the output, or several for curves; by default the most telling one.
    kind: the kind of picture, such as "heatmap", "curves" or "bands"; by default what suits the output.
    x, y: the dimensions on the axes. For curves, y tells them apart; for a phase portrait, both are series.
    at: a value, a list or a slice for any dimension. The heading says where dimensions that are left over were cut.
    model: for a phase portrait's direction field, the model that made the cube.
    panels: a dimension to give a panel for each value, or two: columns, then rows. [] asks for a single panel.
    size: "85x60mm", "3.5x2.6in" or a pair of inches. With a width alone, "85mm", the height follows the content.
    dpi: the dots per inch of the file, 300 by default.
    title: replaces the heading, whose sentences then come as a SweepWarning.
    xlabel, ylabel, colorlabel: replace the labels of the axes and of the colour bar.
    limits: (low, high), the output's range on its axis or colour bar. None leaves an end free.
    output: a .png, .svg or .pdf to save the figure as. One that episweep did not make is replaced only with overwrite.
    """
    look = appearance_from(size, dpi, limits, log, title, xlabel, ylabel, colorlabel)
    if ax is not None and not isinstance(ax, Axes):
        raise InputError("ax must be one Matplotlib Axes. Panels are made within it.")
    if ax is not None and size is not None:
        raise InputError("size does not go with ax, whose figure has a size already. Give it there, as figsize.")
    path = None if output is None else destination(cube, output, images.SUFFIXES, overwrite)

    def new_figure() -> Figure:
        if path is not None:
            return Figure(dpi=look.dpi)
        from matplotlib import pyplot  # it may start a window system, which drawing into a file must not need

        return pyplot.figure(dpi=None if dpi is None else look.dpi)

    layout = _drawn(
        cube, ax or new_figure, look, show=show, kind=kind, x=x, y=y, at=at, log=log, model=model, panels=panels
    )
    if path is not None:
        _write(path, images.image_of(layout, _format_of(path), look.dpi))
    return layout.first


def _drawn(
    cube: CubeLike, target: Axes | Callable[[], Figure], look: Appearance, **options: Unpack[PlotOptions]
) -> Layout:
    """target: the caller's axes, or what makes a figure once the options have proved sound."""
    picture = None
    if kind := options.get("kind"):
        with place("--kind"):
            picture = choose(kind, _PICTURES, "a kind of picture")

    with slices.open_cube(cube) as opened:
        whole = with_dated_axes(opened)
        part = slices.select(whole, options.get("at"))
        names = slices.variables_named(part, options.get("show")) or defaults.default_outputs(part, picture)
        cut_before = [dim for dim in slices.cuts(whole) if dim in whole.coords and whole[dim].ndim == 0]
        view = View(
            slices.without_empty_interval(part, names),
            names,
            options.get("x"),
            options.get("y"),
            options.get("log", False),
            [*whole.dims, *cut_before],
            options.get("model"),
        )
        picture, view, dims = _with_panels(picture, view, options.get("panels"))
        if look.limits.are_given and picture in _WITHOUT_LIMITS:
            raise InputError(
                f"--limits is the range of one output, which --kind {picture} does not have. Leave it out."
            )

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Data has no positive values")  # which the picture says itself
            layout, cautions = compose(_PICTURES[picture], view, dims, whole, target, look)
    for caution in cautions:
        warnings.warn(caution, SweepWarning, stacklevel=3)
    return layout


def _with_panels(picture: str | None, view: View, typed: str | Iterable[str] | None) -> tuple[str, View, list[str]]:
    """The kind of picture, the view as that needs it, and the dimensions that get panels."""
    if typed is None:
        picture = picture or defaults.default_picture(view)
        view = defaults.prepared(view, picture)
        return picture, view, defaults.default_panels(view, picture)

    dims = dims_named(typed, view, also=["factor"] if picture == "scatter" else [])
    picture = picture or defaults.default_picture(first_panel(view, dims))
    check_suits(picture, dims, view)
    view = defaults.prepared(view, picture)
    if picture == "scatter" and len(dims) == 1 and dims != ["factor"] and view.cube.sizes["factor"] > 1:
        dims.insert(0, "factor")
    if len(dims) == 1:
        dims = fits.dims_of_subjects(view) + dims
    return picture, view, dims


def rendered(cube: CubeLike, file_format: str, dpi: float | None, **options: Unpack[PlotOptions]) -> bytes:
    """The picture as the contents of a "png", "svg" or "pdf" file."""
    texts = (options.get("title"), options.get("xlabel"), options.get("ylabel"), options.get("colorlabel"))
    look = appearance_from(options.get("size"), dpi, options.get("limits"), options.get("log", False), *texts)
    layout = _drawn(cube, lambda: Figure(dpi=look.dpi), look, **options)
    return images.image_of(layout, file_format, look.dpi)


def save_plot(
    cube: CubeLike,
    output: str | os.PathLike[str] | None,
    overwrite: bool,
    dpi: float | None = None,
    **options: Unpack[PlotOptions],
) -> Path:
    """The path that the picture was written to: `output`, or a PNG beside the cube. Its suffix decides the format."""
    path = destination(cube, output, images.SUFFIXES, overwrite)
    _write(path, rendered(cube, _format_of(path), dpi, **options))
    return path


def _format_of(path: Path) -> str:
    return path.suffix.removeprefix(".").lower()


def _write(path: Path, image: bytes) -> None:
    with writing(path) as temporary:
        temporary.write_bytes(image)
