"""`sweep.plot`: picks the picture that suits what a cube holds, and draws it."""

import io
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.base.errors import place
from sweep.base.names import choose

from . import bars, lines, maps, phase, slices
from .saving import MARK, destination, writing
from .slices import CubeLike, kind_of
from .view import View

_KINDS = {
    "heatmap": maps.heatmap,
    "regime": maps.regime,
    "curves": lines.curves,
    "bands": lines.bands,
    "bifurcation": lines.bifurcation,
    "tornado": bars.tornado,
    "bars": bars.global_bars,
    "phase": phase.phase,
}
SIZE = (6.6, 4.6)
_DERIVED = ("status", "solver", "convergence", "derivative", "mean", "quantile", "dropped", "mu", "prcc_p", "S2")


def _kind(view: View) -> str:
    name, held, dims = view.names[0], kind_of(view.first), view.first.dims
    if held in bars.GLOBAL:
        return "bars"
    if "sample" in dims and held not in ("index", "derivative"):
        ranked = any(f"{name}_{kind}" in view.cube for kind in bars.GLOBAL)
        return "bars" if ranked and held != "series" else "bands" if f"{name}_quantile" in view.cube else "curves"
    if held == "quantile":
        return "bands"
    if "parameter" in dims and view.x is None:
        return "curves" if "time" in dims else "tornado"
    numeric = [dim for dim in view.free("row", "sample") if slices.is_numeric(view.cube, dim)]
    if name == "regime" and view.free():
        return "regime"
    if held == "endemic" and len(numeric) == 1 and view.cube.sizes[numeric[0]] > 8 and len(view.free()) == 1:
        return "bifurcation"
    wide = [dim for dim in numeric if view.cube.sizes[dim] > 4]
    return (
        "heatmap"
        if "time" not in dims and len(view.names) == 1 and (len(wide) > 1 or (len(numeric) > 1 and view.x and view.y))
        else "curves"
    )


def pictures(cube: xarray.Dataset) -> list[str]:
    """The outputs that are worth a picture each, the most telling first."""
    cells = max((size for dim, size in cube["status"].sizes.items()), default=1) if "status" in cube else 1

    def rank(name: str) -> int | None:
        variable = cube[name]
        held = kind_of(variable)
        if held in _DERIVED or held.endswith("_conf") or name == "status":
            return None
        if held in bars.GLOBAL:
            first = next(kind for kind in bars.GLOBAL if f"{variable.attrs['sweep_subject']}_{kind}" in cube)
            return 4 if "time" in variable.dims and held == first else None
        if "sample" in variable.dims and held in ("index", "regime"):
            return None
        if held in ("series", "index"):
            return 5 if held == "index" else 2 if cells > 8 else 0
        if cells == 1 and not variable.dims:
            return None
        return {"regime": 0 if variable.ndim > 1 else 6, "endemic": 1, "peak": 1, "dfe": 7, "unstable_endemic": 7}.get(
            held, 3
        )

    ranks = {str(name): rank(str(name)) for name in cube.data_vars}
    return sorted((name for name in ranks if ranks[name] is not None), key=lambda name: ranks[name] or 0)


def _default(cube: xarray.Dataset, kind: str | None) -> list[str]:
    ranked = pictures(cube) or [str(name) for name in cube.data_vars if name not in ("status", "solver")]
    wanted = {
        "regime": ["regime"],
        "bifurcation": ["endemic"],
        "tornado": ["index"],
        "phase": ["series"],
        "curves": ["series"],
        "bands": ["series"],
    }
    fitting = [name for name in ranked if kind_of(cube[name]) in wanted.get(kind or "", [])]
    if kind in ("heatmap", "bars"):
        fitting = [name for name in ranked if kind_of(cube[name]) not in ("series", "regime")]
    first = (fitting or ranked)[0]
    if kind_of(cube[first]) == "series" and cube[first].dims == ("time",):  # one cell: all its curves together
        return [
            name
            for name in ranked
            if cube[name].dims == ("time",)
            and cube[name].attrs.get("units") == cube[first].attrs.get("units")
            and (name == "Rt") == (first == "Rt")
        ]
    return [first]


def plot(
    cube: CubeLike,
    show: str | Iterable[str] | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
    log: bool = False,
    model: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw on `ax`, or on a new figure, and return the axes. Only the slice that is drawn is read.

    cube: a path or a Dataset.
    show: the output, or several for curves; by default the most telling one.
    kind: heatmap, curves, bands, tornado, bars, regime, bifurcation or phase; by default what suits the output.
    x, y: the dimensions on the axes. For curves, y tells them apart; for a phase portrait, both are series.
    at: a value, a list or a slice for any dimension. Dimensions left over are cut in the middle.
    model: for a phase portrait's direction field, the model that made the cube.
    """
    with place("--kind"):
        kind = kind and choose(kind, _KINDS, "a kind of picture")
    with slices.open_cube(cube) as whole:
        part = slices.select(whole, at)
        view = View(part, slices.names(part, show) or _default(part, kind), x, y, log, list(whole.dims), model)
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
        _KINDS[kind or _kind(view)](ax, view)
    return ax


def rendered(cube: CubeLike, form: str, dpi: int, **options: Any) -> bytes:
    figure, image = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # such as for a glyph that the font lacks
        plot(cube, ax=figure.subplots(), **options)
        figure.savefig(image, format=form, dpi=dpi, metadata={"Software" if form == "png" else "Creator": MARK})
    return image.getvalue()


def save_plot(cube: CubeLike, output: str | os.PathLike[str] | None, overwrite: bool, **options: Any) -> Path:
    path = destination(cube, output, (".png", ".svg", ".pdf"), overwrite)
    image = rendered(cube, path.suffix[1:].lower(), 150, **options)
    with writing(path) as temporary:
        temporary.write_bytes(image)
    return path
