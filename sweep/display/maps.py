"""Pictures over two parameters: heat maps and regime maps. Both show the line R0 = 1 and the failed cells."""

import numpy as np
from matplotlib import colormaps, colors, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.base.status import Regime, Status
from sweep.experiment.kinds import Tracks

from . import labels, style
from .slices import basic_number_in, holds_numbers, narrowed, thinned, tracks_of
from .style import LegendEntry
from .view import View, failed_mask

_MOST_PIXELS = 1200  # along each axis
_THRESHOLD_WIDTH = 1.6  # in points. The line is white inside black, and so shows on any colour
# In the order of their numbers, which start at 0.
_REGIME_COLOURS = {
    Regime.disease_free: "#CFE8F7",
    Regime.endemic: "#0072B2",
    Regime.bistable: "#F0E442",
    Regime.oscillating: "#009E73",
}
# A state that empties may end a little below zero by the solver's error. That is no change of sign worth showing.
_MAY_DIP_BELOW_ZERO = Tracks.saved_times | Tracks.end | Tracks.minimum


def heatmap(ax: Axes, view: View) -> None:
    x = view.x_dim()
    y = view.y_dim(x)
    if x is None or y is None:
        raise view.unsuitable("heatmap", "an output that varies over two dimensions")
    plane = _Plane(ax, view, x, y)

    values = np.ma.masked_invalid(plane.variable.values)
    palette, scale = _colour_scale(values, view)
    mesh = plane.paint(values, palette.with_extremes(bad=style.MISSING), scale)
    ax.figure.colorbar(mesh, ax=ax, label=labels.output_label(plane.variable))

    entries = []
    is_missing = np.ma.getmaskarray(values) & ~plane.has_failed
    if is_missing.any():
        entries.append(LegendEntry(Patch(color=style.MISSING), plane.why_missing(is_missing)))
    plane.finish(entries)


def regime(ax: Axes, view: View) -> None:
    """Over a single dimension, the map is a strip."""
    if view.names[0] != "regime":
        raise view.unsuitable("regime", 'the output "regime"')
    x = view.x_dim()
    y = view.y_dim(x)
    if x is None:
        raise view.unsuitable("regime", "an output that varies over two dimensions")
    plane = _Plane(ax, view, x, y)

    values = plane.variable.values
    known = np.ma.masked_less(values, 0)
    palette = colors.ListedColormap(list(_REGIME_COLOURS.values()))
    one_colour_a_number = colors.Normalize(-0.5, len(_REGIME_COLOURS) - 0.5)
    plane.paint(known, palette, one_colour_a_number)

    entries = []
    for flag, colour in _REGIME_COLOURS.items():
        if (values == flag).any():
            entries.append(LegendEntry(Patch(color=colour), flag.name.replace("_", "-")))
    plane.finish(entries)


def _colour_scale(values: np.ma.MaskedArray, view: View) -> tuple[colors.Colormap, colors.Normalize]:
    """Values of both signs get two hues that meet at zero. Any others get one scale from dark to light."""
    if view.log and (values > 0).any():
        return colormaps["viridis"], colors.LogNorm()
    has_both_signs = values.count() > 0 and values.min() < 0 < values.max()
    if has_both_signs and not tracks_of(view.first) & _MAY_DIP_BELOW_ZERO:
        return colormaps["BrBG_r"], colors.CenteredNorm()
    return colormaps["viridis"], colors.Normalize()


class _Plane:
    """The view's first output over `x` and `y`, on axes that are set up for them.

    variable, has_failed: (y, x), or (x,) without a `y`.
    """

    def __init__(self, ax: Axes, view: View, x: str, y: str | None) -> None:
        self._ax = ax
        self._view = view
        self._dims = [x] if y is None else [y, x]
        self._cube = narrowed(view.cube, view.names[:1], self._dims)
        for dim in self._dims:
            self._cube = thinned(self._cube, dim, _MOST_PIXELS)
        self.variable = self._cube[view.names[0]].transpose(*self._dims)
        self.has_failed = failed_mask(self._cube, self.variable)

        self._xs = style.set_up_axis(ax, "x", self._cube[x])
        if y is None:
            self._ys = np.zeros(1)
            ax.set_yticks([])
        else:
            self._ys = style.set_up_axis(ax, "y", self._cube[y])

    def paint(self, values: np.ndarray, palette: colors.Colormap, scale: colors.Normalize | None = None) -> QuadMesh:
        """Fills a rectangle around each cell. They are stored as pixels, which keeps an SVG or a PDF small."""
        x_edges = _edges(self._xs, self._ax.get_xscale())
        y_edges = _edges(self._ys, self._ax.get_yscale())
        return self._ax.pcolormesh(x_edges, y_edges, np.atleast_2d(values), cmap=palette, norm=scale, rasterized=True)

    def finish(self, entries: list[LegendEntry]) -> None:
        """Adds the line R0 = 1, the failed cells, the title, and a legend that begins with `entries`."""
        threshold = self._draw_threshold()
        failed = self._paint_failed()
        style.legend_below(self._ax, entries + threshold + failed)
        style.finish(self._ax, self.variable, self._view.whole_dims)

    def why_missing(self, is_missing: np.ndarray) -> str:
        """What the legend calls these cells."""
        status = self._cube.get("status")
        if status is None or set(status.dims) != set(self._dims):
            return "no value"
        are_infeasible = status.transpose(*self._dims).values[is_missing] == Status.infeasible
        return "infeasible" if are_infeasible.all() else "no value"

    def _can_have_contours(self) -> bool:
        """Whether both axes are numbers, with something between their ends."""
        if len(self._dims) < 2:
            return False
        return all(holds_numbers(self._cube[dim]) and self._cube.sizes[dim] > 1 for dim in self._dims)

    def _draw_threshold(self) -> list[LegendEntry]:
        """Draws the line R0 = 1 if it crosses the plane, and then returns its entry."""
        name = basic_number_in(self._cube)
        has_number = name is not None and set(self._cube[name].dims) == set(self._dims)
        if not has_number or not self._can_have_contours():
            return []
        number = self._cube[name].transpose(*self._dims).values
        if not ((number < 1).any() and (number > 1).any()):
            return []

        outline = patheffects.withStroke(linewidth=2 * _THRESHOLD_WIDTH, foreground="black")
        contour = self._ax.contour(self._xs, self._ys, number, [1], colors="white", linewidths=_THRESHOLD_WIDTH)
        contour.set_path_effects([outline])
        sample_line = Line2D([], [], color="white", linewidth=_THRESHOLD_WIDTH, path_effects=[outline])
        return [LegendEntry(sample_line, "R₀ = 1")]

    def _paint_failed(self) -> list[LegendEntry]:
        """Paints over the failed cells if there are any, and then returns their entry."""
        if not self.has_failed.any():
            return []
        only_failed = np.ma.masked_array(self.has_failed, mask=~self.has_failed)
        self.paint(only_failed, colors.ListedColormap([style.FAILED]))
        return [LegendEntry(Patch(color=style.FAILED), f"failed ({self.has_failed.sum():,})")]


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    """The n + 1 borders of n cells, halfway between their centres as an axis of this scale shows them."""
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    half_gaps = np.diff(centres) / 2
    first = centres[0] - half_gaps[0]
    between = centres[:-1] + half_gaps
    last = centres[-1] + half_gaps[-1]
    return np.concatenate([[first], between, [last]])
