"""Pictures over two parameters: heat maps and regime maps. Both show the line R0 = 1 and the failed cells."""

from dataclasses import replace

import numpy as np
import xarray
from matplotlib import colormaps, colors, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.base.status import Regime
from sweep.experiment.kinds import Tracks

from . import gaps, labels, style
from .gaps import Gap
from .slices import basic_number_in, thinned, tracks_of
from .style import LegendEntry
from .tiles import tiles_of
from .view import View, is_measure, set_up_dim

_MOST_TILES = 400  # along each axis
_LEAST_TILES = 100
_SHARE_OF_FIGURE = 0.5  # that a map can count on, of the width
_SHARE_OF_PANEL = 0.15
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
    palette, scale = _colour_scale(values, view, _has_both_signs(values, view, x, y))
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


def _has_both_signs(values: np.ma.MaskedArray, view: View, x: str, y: str) -> bool:
    """Panels share their colours, so a sign in any of them counts."""
    if view.all_panels is None:
        return bool((values < 0).any() and (values > 0).any())
    name = view.names[0]
    cube = view.with_all_panels(name, [x, y])
    together = thinned(thinned(cube, x, _MOST_TILES), y, _MOST_TILES)[name].values
    return bool((together < 0).any() and (together > 0).any())


def _colour_scale(
    values: np.ma.MaskedArray, view: View, has_both_signs: bool
) -> tuple[colors.Colormap, colors.Normalize]:
    """Values of both signs get two hues that meet at zero. Any others get one scale from dark to light."""
    if values.count() == 0:
        return colormaps["viridis"], colors.LogNorm(1, 10) if view.log else colors.Normalize(0, 1)
    if view.log:
        return colormaps["viridis"], colors.LogNorm()
    size = abs(values).max()
    if values.max() - values.min() < style.ROUND_OFF * size:  # which must not be magnified
        margin = _MARGIN_OF_CONSTANT * size
        return colormaps["viridis"], colors.Normalize(values.min() - margin, values.max() + margin)
    if has_both_signs and not tracks_of(view.first) & _MAY_DIP_BELOW_ZERO:
        return colormaps["BrBG_r"], colors.CenteredNorm()
    return colormaps["viridis"], colors.Normalize()


class _Plane:
    """The view's first output over `x` and `y`, on axes that are set up for them.

    values: (y, x), one for each tile. Without a `y` there is one row.
    """

    def __init__(self, ax: Axes, view: View, cube: xarray.Dataset, x: str, y: str | None) -> None:
        self._ax = ax
        self._view = view
        self._dims = [x] if y is None else [y, x]
        self._cube = cube
        self._variable = cube[view.names[0]]

        self._xs = set_up_dim(ax, "x", cube, x)
        if y is None:
            self._ys = np.zeros(1)
            ax.set_yticks([])
        else:
            self._ys = set_up_dim(ax, "y", cube, y)

        self._tiles = tiles_of(cube, view.names[0], x, y, view.log, _tiles_with_room(ax, view))
        self.values = self._tiles.values
        if self._tiles.shape != (1, 1):
            height, width = self._tiles.shape
            style.tell(ax, f"each block of {width} × {height} cells shows its gap, or else its most unusual value")

    def paint(self, values: np.ndarray, palette: colors.Colormap, scale: colors.Normalize | None = None) -> QuadMesh:
        """Fills a rectangle for each tile. They are stored as pixels, which keeps an SVG or a PDF small."""
        height, width = self._tiles.shape
        x_edges = _edges(self._xs, self._ax.get_xscale())
        y_edges = _edges(self._ys, self._ax.get_yscale())
        x_edges = np.append(x_edges[:-1:width], x_edges[-1])
        y_edges = np.append(y_edges[:-1:height], y_edges[-1])
        return self._ax.pcolormesh(x_edges, y_edges, values, cmap=palette, norm=scale, rasterized=True)

    def finish(self, entries: list[LegendEntry]) -> None:
        """Adds the line R0 = 1, the gaps, the title, and a legend that begins with `entries`."""
        entries = entries + self._draw_threshold()
        for gap, counts in self._tiles.gaps.items():
            entries.append(self._paint_gap(gap, counts))
        style.legend(self._ax, entries)
        style.finish(self._ax, self._variable, self._view.whole_dims, output_axis=None)

    def _paint_gap(self, gap: Gap, counts: np.ndarray) -> LegendEntry:
        """counts: of the cells in each tile that have this gap."""
        self.paint(np.ma.masked_equal(counts, 0), colors.ListedColormap([gap.colour]))
        count = int(counts.sum())
        if gap.marker and count <= _MOST_CROSSES and max(counts.shape) > _MOST_PLAIN_CELLS:
            rows, columns = np.nonzero(counts)
            height, width = self._tiles.shape
            self._ax.plot(self._xs[columns * width], self._ys[rows * height], gap.marker, color=gap.colour, ms=4)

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
        coarse = self._cube[[name]]
        for dim in self._dims:
            coarse = thinned(coarse, dim, _MOST_TILES)
        ys, xs = (coarse[dim].values for dim in self._dims)
        number = coarse[name].transpose(*self._dims).values
        if not ((number < 1).any() and (number > 1).any()):
            return []

        outline = patheffects.withStroke(linewidth=2 * _THRESHOLD_WIDTH, foreground="black")
        contour = self._ax.contour(xs, ys, number, [1], colors="white", linewidths=_THRESHOLD_WIDTH)
        contour.set_path_effects([outline])
        sample_line = Line2D([], [], color="white", linewidth=_THRESHOLD_WIDTH, path_effects=[outline])
        return [LegendEntry(sample_line, "R₀ = 1")]


def _tiles_with_room(ax: Axes, view: View) -> int:
    """How many fit along an axis if each is to get a dot of the image. The axes have not been placed yet."""
    share = _SHARE_OF_FIGURE if view.all_panels is None else _SHARE_OF_PANEL
    return int(np.clip(share * ax.figure.bbox.width, _LEAST_TILES, _MOST_TILES))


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
