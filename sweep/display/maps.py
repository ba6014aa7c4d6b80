"""Pictures over two parameters: heat maps and regime maps."""

from typing import Any

import numpy as np
import xarray
from matplotlib import colormaps, colors, patheffects
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.base.status import Regime

from . import style
from .slices import is_numeric, kind_of, narrowed, require, thinned
from .view import View, failed

_MOST_PIXELS = 1200
_REGIME_COLOURS = {
    Regime.disease_free: "#CFE8F7",
    Regime.endemic: "#0072B2",
    Regime.bistable: "#F0E442",
    Regime.oscillating: "#009E73",
}


def _edges(centres: np.ndarray, logarithmic: bool) -> np.ndarray:
    if logarithmic:
        return np.exp(_edges(np.log(centres), False))
    half = np.diff(centres) / 2 if len(centres) > 1 else np.full(1, 0.5)
    return np.concatenate([[centres[0] - half[0]], centres[:-1] + half[: len(centres) - 1], [centres[-1] + half[-1]]])


class _Plane:
    def __init__(self, ax: Axes, view: View, kind: str) -> None:
        x = view.axis("x")
        y = view.axis("y", x)
        require(x and (y or kind == "regime"), kind, "an output that varies over two dimensions", view.cube)
        self.ax, self.view, self.dims = ax, view, [dim for dim in (y, x) if dim]
        self.cube = narrowed(view.cube, view.names[:1], self.dims)
        for dim in self.dims:
            self.cube = thinned(self.cube, dim, _MOST_PIXELS)
        self.variable = self.cube[view.names[0]].transpose(*self.dims)
        self.xs = style.positions(ax, "x", self.cube[x])
        self.ys = style.positions(ax, "y", self.cube[y]) if y else np.zeros(1)
        if not y:
            ax.set_yticks([])
        self.entries: list[tuple[Any, str]] = []

    def paint(self, values: np.ndarray, **options: Any) -> Any:
        edges = _edges(self.xs, self.ax.get_xscale() == "log"), _edges(self.ys, self.ax.get_yscale() == "log")
        return self.ax.pcolormesh(*edges, np.atleast_2d(values), rasterized=True, **options)

    def _threshold(self, number: xarray.DataArray) -> None:
        values = number.transpose(*self.dims).values
        if (values < 1).any() and (values > 1).any():
            look: dict[str, Any] = {"path_effects": [patheffects.withStroke(linewidth=3.2, foreground="black")]}
            self.ax.contour(self.xs, self.ys, values, [1], colors="white", linewidths=1.6).set(**look)
            self.entries.append((Line2D([], [], color="white", linewidth=1.6, **look), "R₀ = 1"))

    def finish(self) -> None:
        smooth = len(self.dims) == 2 and all(
            is_numeric(self.cube, dim) and self.cube.sizes[dim] > 1 for dim in self.dims
        )
        if smooth and "R0" in self.cube and set(self.cube["R0"].dims) == set(self.dims):
            self._threshold(self.cube["R0"])
        if (bad := failed(self.cube, self.variable)).any():
            self.paint(np.ma.masked_array(bad, ~bad), cmap=colors.ListedColormap([style.FAILED]))
            self.entries.append((Patch(color=style.FAILED), f"failed ({bad.sum():,})"))
        style.legend(self.ax, self.entries, below=True)
        style.finish(self.ax, self.variable, self.view.dims)


def heatmap(ax: Axes, view: View) -> None:
    plane = _Plane(ax, view, "heatmap")
    values = np.ma.masked_invalid(plane.variable.values)
    scale: Any = colors.Normalize()
    if view.log and (values > 0).any():
        scale = colors.LogNorm()
    elif (
        values.count() and values.min() < 0 < values.max() and kind_of(plane.variable) not in ("series", "final", "min")
    ):
        scale = colors.CenteredNorm()
    palette = colormaps["BrBG_r" if isinstance(scale, colors.CenteredNorm) else "viridis"].with_extremes(
        bad=style.MISSING
    )
    ax.figure.colorbar(plane.paint(values, cmap=palette, norm=scale), ax=ax, label=style.output_label(plane.variable))
    if (np.ma.getmaskarray(values) & ~failed(plane.cube, plane.variable)).any():
        plane.entries.append((Patch(color=style.MISSING), "no value"))
    plane.finish()


def regime(ax: Axes, view: View) -> None:
    require(view.names[0] == "regime", "regime", 'the output "regime"', view.cube)
    plane = _Plane(ax, view, "regime")
    values = plane.variable.values
    plane.paint(
        np.ma.masked_less(values, 0), cmap=colors.ListedColormap(list(_REGIME_COLOURS.values())), vmin=-0.5, vmax=3.5
    )
    plane.entries += [
        (Patch(color=colour), flag.name.replace("_", "-"))
        for flag, colour in _REGIME_COLOURS.items()
        if (values == flag).any()
    ]
    plane.finish()
