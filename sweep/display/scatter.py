"""An output against a sampled factor or a table's column: a point for each run, and the median in bins of runs."""

import math
from dataclasses import replace

import numpy as np
import xarray
from matplotlib.axes import Axes

from sweep.base.errors import place
from sweep.base.names import choose

from . import gaps, style
from .lines import set_up_output_axis
from .slices import holds_numbers
from .style import LegendEntry
from .view import View, draws_dim

_MOST_POINTS = 5000
_EXTREMES = 50  # at each end. They are drawn however the rest are thinned
_FEW_POINTS = 200  # which are drawn larger
_MOST_BINS = 20
_ORDERS_FOR_LOG = 100  # a factor gets a log scale if its highest value is so many times its lowest, and most are low
_NEEDS = "an output that varies over a [sample], or over the rows of a [table] with a column that varies"


def columns_of(variable: xarray.DataArray) -> list[str]:
    """The factors or columns whose values differ among the variable's draws."""
    pooled = draws_dim(variable)
    columns = []
    for name, coordinate in variable.coords.items():
        is_column = name != pooled and coordinate.dims == (pooled,) and holds_numbers(coordinate)
        if is_column and len(np.unique(coordinate.values)) > 1:
            columns.append(str(name))
    return columns


def with_factors(view: View) -> View:
    """The view with a dimension "factor" that lists what to draw against, so that each can have a panel.

    The cube's own one may list groups of factors, and belongs to indices that are not drawn here.
    """
    columns = columns_of(view.first)
    if not columns:
        raise view.unsuitable("scatter", _NEEDS)
    if view.x is not None:
        with place("--x"):
            columns = [choose(view.x, columns, "a factor or a column that varies")]
    cube = view.cube.drop_dims("factor", errors="ignore").assign_coords(factor=np.array(columns, object))
    return replace(view, cube=cube)


def scatter(ax: Axes, view: View) -> None:
    """The view is one of `with_factors`."""
    view.tell_only_first(ax)
    view = replace(view, names=view.names[:1])
    factors = np.ravel(view.cube["factor"].values)
    if len(factors) > 1:
        style.tell(ax, f"only 1 of the {len(factors)} factors is drawn; --x chooses it")
    cube = view.cut(ax, view.names, [draws_dim(view.first)]).drop_vars("factor")
    variable = cube[view.names[0]].compute()
    xs = style.set_up_axis(ax, "x", cube[factors[0]])
    if xs.min() > 0 and xs.max() > _ORDERS_FOR_LOG * xs.min() and np.median(xs) < xs.max() / 10:
        ax.set_xscale("log")
    set_up_output_axis(ax, view)

    values = variable.values.astype(float)
    shown = _points_to_draw(ax, values)
    (points,) = ax.plot(xs[shown], values[shown], "o", color=style.COLOURS[0], markeredgewidth=0, markersize=4)
    if len(shown) > _FEW_POINTS:
        points.set(markersize=2, alpha=0.3, rasterized=True)
    entries = [LegendEntry(points, "one row" if "row" in variable.dims else "one run")]

    centres, medians = _binned_medians(xs, values)
    if len(centres) > 1:
        (line,) = ax.plot(centres, medians, "o-", color=style.COLOURS[1], markersize=3)
        entries.append(LegendEntry(line, "median in bins"))
    marks = gaps.GapsOfCurves()
    marks.add(xs, gaps.gaps_in(cube, variable, view.log))
    style.legend(ax, entries + marks.show(ax))
    style.finish(ax, variable, view.whole_dims)


def _points_to_draw(ax: Axes, values: np.ndarray) -> np.ndarray:
    """The positions of all finite values, or of the extremes and a random choice among the rest."""
    finite = np.flatnonzero(np.isfinite(values))
    if len(finite) <= _MOST_POINTS:
        return finite
    ranked = finite[np.argsort(values[finite])]
    between = np.random.default_rng(0).choice(ranked[_EXTREMES:-_EXTREMES], _MOST_POINTS - 2 * _EXTREMES, replace=False)
    style.tell(ax, f"{_MOST_POINTS:,} of {len(finite):,} points are drawn, with the extremes; the medians are of all")
    return np.concatenate([ranked[:_EXTREMES], between, ranked[-_EXTREMES:]])


def _binned_medians(xs: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median of the factor and of the output in each bin. Bins have about equal counts, and never split a tie."""
    is_known = ~np.isnan(values)
    xs = xs[is_known]
    values = values[is_known]
    count = min(_MOST_BINS, math.isqrt(len(xs)) // 2)  # more runs give both more bins and fuller ones
    if count < 2:
        return np.empty(0), np.empty(0)
    borders = np.unique(xs)
    if len(borders) > count:
        borders = np.quantile(xs, np.arange(1, count) / count)
    bin_of_run = np.searchsorted(borders, xs)
    bins = [bin_of_run == number for number in np.unique(bin_of_run)]
    return np.array([np.median(xs[runs]) for runs in bins]), np.array([np.median(values[runs]) for runs in bins])
