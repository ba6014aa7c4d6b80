"""Pictures of the whole sweep, where the others cut it: what one axis does, or two, over all values of the rest.

Every cell has the same weight, so the spread describes the grid that was chosen, and is no probability.
"""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from . import labels, style
from .bands import draw_bands, name_of_band, tell_left_out
from .bars import set_up_rows
from .lines import set_up_output_axis
from .maps import draw_heatmap
from .slices import kind_of
from .spread import spread_over
from .style import LegendEntry
from .view import View, is_of_cells

_LEVELS = (0, 0.25, 0.5, 0.75, 1)
# An index is a ratio, so a few cells where the output nearly vanishes would stretch the axis without bound.
_LEVELS_OF_INDICES = (0.05, 0.25, 0.5, 0.75, 0.95)
_BOX_WIDTH = 7  # in points


def effect(ax: Axes, view: View) -> None:
    view.tell_only_first(ax)
    view = replace(view, names=view.names[:1])
    (name,) = view.names
    x, y = axes_of_effect(view)
    pooled = [dim for dim in view.dims if dim not in (x, y) and is_of_cells(view.cube, dim)]
    cube = view.cut(ax, [name], [x, y, *pooled], in_order=[x] if y is None else [x, y])
    levels = _LEVELS_OF_INDICES if x in ("parameter", "factor") else _LEVELS
    quantiles, unknown = spread_over(cube[name], pooled, levels if y is None else [0.5])

    count = math.prod(cube.sizes[dim] for dim in pooled)
    if pooled:
        style.tell(ax, f"over the {count:,} values of {' × '.join(map(labels.symbol, pooled))}")
    tell_left_out(ax, unknown, cube[name].size)

    if y is not None:
        medians = quantiles.isel(quantile=0, drop=True).to_dataset(name=name)
        draw_heatmap(ax, view, medians, x, y, f"median {labels.output_label(view.first)}")
    elif x in ("parameter", "factor"):
        order = set_up_rows(ax, cube[x], abs(quantiles.sel(quantile=0.5).values))
        _draw_boxes(ax, quantiles.values[:, order])
        ax.set_xlabel(labels.output_label(view.first))
        if view.log:
            style.tell(ax, "the scale is linear, since indices may be negative")
        style.finish(ax, quantiles, view.whole_dims, output_axis="x")
    else:
        set_up_output_axis(ax, view)
        draw_bands(ax, view, quantiles, x, None)


def axes_of_effect(view: View) -> tuple[str, str | None]:
    """The second is None unless `--y` names it."""
    x = view.x_dim_or_time()
    if view.x is None:
        x = next((dim for dim in ("parameter", "factor") if dim in view.first.dims), x)
    is_number = "flag_values" not in view.first.attrs and kind_of(view.first) != "quantile"
    if x is None or not is_number:
        raise view.unsuitable("effect", "an output that is a number, and varies along an axis")
    return x, view.y_dim(x) if view.y else None


def _draw_boxes(ax: Axes, quantiles: np.ndarray) -> None:
    """quantiles: (level, row)."""
    lowest, low, median, high, highest = quantiles
    rows = np.arange(len(median))
    colour = style.COLOURS[0]
    ax.hlines(rows, lowest, highest, color=colour, linewidth=1)
    ax.hlines(rows, low, high, color=colour, linewidth=_BOX_WIDTH)
    (medians,) = ax.plot(median, rows, "o", color="black", markerfacecolor="white", markersize=5)
    for row in rows[~np.isfinite(median)]:
        ax.annotate("no value", (0, row), (3, 0), textcoords="offset points", va="center")
    ax.set_ylim(-0.5, len(rows) - 0.5)

    outer, inner = _LEVELS_OF_INDICES[::4], _LEVELS_OF_INDICES[1::2]
    box = LegendEntry(Line2D([], [], color=colour, linewidth=_BOX_WIDTH, solid_capstyle="butt"), name_of_band(*inner))
    whisker = LegendEntry(Line2D([], [], color=colour, linewidth=1), name_of_band(*outer))
    style.legend(ax, [LegendEntry(medians, "median"), box, whisker])
