"""Pictures over two parameters: heat maps and regime maps. Both show the line R0 = 1 and the failed cells.

A map with more cells than a printed figure has dots is drawn in blocks of cells. A block shows its most unusual value,
or its gap if it has one, so that neither a spike nor a failed cell is lost.
"""

import math
from dataclasses import replace

import numpy as np
import xarray
from matplotlib import colormaps, colors, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import ndimage

from sweep.base.status import Regime
from sweep.experiment.kinds import Tracks

from . import gaps, labels, style
from .gaps import Gap
from .slices import basic_number_in, tracks_of
from .style import LegendEntry
from .view import View, is_measure, set_up_dim

_MOST_BLOCKS = 400  # along each axis. A map in a journal's column has about 600 dots
_MOST_PLAIN_CELLS = 100  # along an axis. Among more, a single failed cell is easily missed
_MOST_CROSSES = 100
_MARGIN_OF_CONSTANT = 0.1  # of its size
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
    if x is None or y is None or y not in view.first.dims:
        raise view.unsuitable("heatmap", "an output that varies over two dimensions")
    view.tell_only_first(ax)
    cube = view.cut(ax, view.names[:1], [y, x], in_order=[y, x])
    draw_heatmap(ax, view, cube, x, y, labels.output_label(view.first))


def draw_heatmap(ax: Axes, view: View, cube: xarray.Dataset, x: str, y: str, label: str) -> None:
    """Draws and finishes a map of the view's first output, which in `cube` has just these dimensions, in order."""
    plane = _Plane(ax, view, cube, x, y)
    values = np.ma.masked_invalid(plane.values)
    if view.log:
        values = np.ma.masked_less_equal(values, 0)
    palette, scale = _colour_scale(values, view)
    mesh = plane.paint(values, palette, scale)
    style.colour_bar(ax, mesh, label)
    plane.finish([])


def regime(ax: Axes, view: View) -> None:
    """Over a single dimension, the map is a strip."""
    if view.names[0] != "regime":
        raise view.unsuitable("regime", 'the output "regime"')
    x = view.x_dim()
    y = view.y_dim(x)
    if x is None:
        raise view.unsuitable("regime", "an output that varies over two dimensions")
    view.tell_only_first(ax)
    dims = [x] if y is None else [y, x]
    cube = view.cut(ax, ["regime"], dims, in_order=dims)
    cube["regime"] = cube["regime"].where(cube["regime"] >= 0)
    plane = _Plane(ax, replace(view, log=False), cube, x, y)

    palette = colors.ListedColormap(list(_REGIME_COLOURS.values()))
    one_colour_a_number = colors.Normalize(-0.5, len(_REGIME_COLOURS) - 0.5)
    plane.paint(np.ma.masked_invalid(plane.values), palette, one_colour_a_number)

    entries = []
    for flag, colour in _REGIME_COLOURS.items():
        if (plane.values == flag).any():
            entries.append(LegendEntry(Patch(color=colour), flag.name.replace("_", "-")))
    plane.finish(entries)


def _colour_scale(values: np.ma.MaskedArray, view: View) -> tuple[colors.Colormap, colors.Normalize]:
    """Values of both signs get two hues that meet at zero. Any others get one scale from dark to light."""
    if values.count() == 0:
        return colormaps["viridis"], colors.LogNorm(1, 10) if view.log else colors.Normalize(0, 1)
    if view.log:
        return colormaps["viridis"], colors.LogNorm()
    size = abs(values).max()
    if values.max() - values.min() < style.ROUND_OFF * size:  # which must not be magnified
        margin = _MARGIN_OF_CONSTANT * size
        return colormaps["viridis"], colors.Normalize(values.min() - margin, values.max() + margin)
    if values.min() < 0 < values.max() and not tracks_of(view.first) & _MAY_DIP_BELOW_ZERO:
        return colormaps["BrBG_r"], colors.CenteredNorm()
    return colormaps["viridis"], colors.Normalize()


class _Plane:
    """The view's first output over `x` and `y`, on axes that are set up for them.

    values: (y, x), one for each block of cells. Without a `y` there is one row.
    """

    def __init__(self, ax: Axes, view: View, cube: xarray.Dataset, x: str, y: str | None) -> None:
        self._ax = ax
        self._view = view
        self._dims = [x] if y is None else [y, x]
        self._cube = cube
        self._variable = cube[view.names[0]].compute().transpose(*self._dims)

        self._xs = set_up_dim(ax, "x", cube, x)
        if y is None:
            self._ys = np.zeros(1)
            ax.set_yticks([])
        else:
            self._ys = set_up_dim(ax, "y", cube, y)

        self._block = (math.ceil(len(self._ys) / _MOST_BLOCKS), math.ceil(len(self._xs) / _MOST_BLOCKS))
        self.values = np.atleast_2d(self._variable.values).astype(float)
        if self._block != (1, 1):
            self.values = _most_unusual(self._in_blocks(self.values))
            height, width = self._block
            style.tell(ax, f"each block of {width} × {height} cells shows its gap, or else its most unusual value")

    def paint(self, values: np.ndarray, palette: colors.Colormap, scale: colors.Normalize | None = None) -> QuadMesh:
        """Fills a rectangle for each block. They are stored as pixels, which keeps an SVG or a PDF small."""
        height, width = self._block
        x_edges = _edges(self._xs, self._ax.get_xscale())
        y_edges = _edges(self._ys, self._ax.get_yscale())
        x_edges = np.append(x_edges[:-1:width], x_edges[-1])
        y_edges = np.append(y_edges[:-1:height], y_edges[-1])
        return self._ax.pcolormesh(x_edges, y_edges, values, cmap=palette, norm=scale, rasterized=True)

    def finish(self, entries: list[LegendEntry]) -> None:
        """Adds the line R0 = 1, the gaps, the title, and a legend that begins with `entries`."""
        entries = entries + self._draw_threshold()
        found = gaps.gaps_in(self._cube, self._variable, self._view.log)
        for gap in reversed(found):  # so that in a block, a failure lies on top
            entries.append(self._paint_gap(gap, np.atleast_2d(found[gap])))
        style.legend(self._ax, entries)
        style.finish(self._ax, self._variable, self._view.whole_dims, output_axis=None)

    def _in_blocks(self, values: np.ndarray) -> np.ndarray:
        """(y, x, cell of the block). A block at the edge is filled up with copies of its last cells."""
        height, width = self._block
        rows, columns = values.shape
        padded = np.pad(values, [(0, -rows % height), (0, -columns % width)], mode="edge")
        split = padded.reshape(len(padded) // height, height, -1, width).swapaxes(1, 2)
        return split.reshape(*split.shape[:2], height * width)

    def _paint_gap(self, gap: Gap, is_in_gap: np.ndarray) -> LegendEntry:
        in_block = self._in_blocks(is_in_gap).any(axis=-1)
        self.paint(np.ma.masked_array(in_block, mask=~in_block), colors.ListedColormap([gap.colour]))
        count = int(is_in_gap.sum())
        if gap.marker and count <= _MOST_CROSSES and max(is_in_gap.shape) > _MOST_PLAIN_CELLS:
            rows, columns = np.nonzero(is_in_gap)
            self._ax.plot(self._xs[columns], self._ys[rows], gap.marker, color=gap.colour, markersize=4)

        swatch = Patch(facecolor=gap.colour, edgecolor="#666666", linewidth=0.4)
        if gap is gaps.NOT_POSITIVE:
            gaps.tell_count(self._ax, gap, count)
        return LegendEntry(swatch, f"failed ({count:,})" if gap is gaps.FAILED else gap.label)

    def _can_have_contours(self) -> bool:
        """Whether both axes are measures, with something between their ends."""
        if len(self._dims) < 2:
            return False
        return all(is_measure(self._cube, dim) and self._cube.sizes[dim] > 1 for dim in self._dims)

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


def _most_unusual(blocks: np.ndarray) -> np.ndarray:
    """Of each block, the finite value that lies farthest from what is usual in the blocks around it."""
    is_finite = np.isfinite(blocks)
    known = np.where(is_finite, blocks, 0)
    means = known.sum(axis=-1) / np.maximum(is_finite.sum(axis=-1), 1)
    usual = ndimage.median_filter(means, size=3, mode="mirror")
    distance = np.where(is_finite, abs(known - usual[..., np.newaxis]), -1)
    return np.take_along_axis(blocks, distance.argmax(axis=-1, keepdims=True), axis=-1)[..., 0]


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
