"""Curves: one or more outputs along one dimension, with a second dimension as a family.

In a family, the colour tells the members apart and the dashes the outputs. Without one, the colour tells the outputs.
"""

from typing import Literal

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.base.status import Status

from . import labels, style
from .lines import MOST_MARKED_POINTS, MOST_POINTS, family, mark_failed, set_up_output_axis
from .slices import basic_number_in, holds_numbers, kind_of, narrowed, thinned
from .style import LegendEntry
from .view import View, failed_mask

_Dashes = Literal["-", "--", ":", "-."]
_DASHES: tuple[_Dashes, ...] = ("-", "--", ":", "-.")
_MARKERS = ("o", "s", "v", "^")
_THRESHOLD_COLOUR = "#888888"


def curves(ax: Axes, view: View) -> None:
    x = view.x_dim_or_time()
    if x is None:
        _single_cell(ax, view)
        return
    by = _family_dim(view, x)
    cube = narrowed(view.cube, view.names, [x, by])
    cube = thinned(cube, x, MOST_POINTS)
    for name in view.names:
        if x not in cube[name].dims:
            raise view.unsuitable("curves", f"outputs that all vary along {x}")

    xs = style.set_up_axis(ax, "x", cube[x])
    if by is None:
        entries, failed_xs = _draw_outputs(ax, cube, view.names, x, xs)
    else:
        entries, failed_xs = _draw_family(ax, cube, view.names, x, xs, by)
    if view.names in ([basic_number_in(cube)], ["Rt"]):
        ax.axhline(1, color=_THRESHOLD_COLOUR, linewidth=0.8)
    entries += mark_failed(ax, np.unique(failed_xs))
    entries += _mark_searches(ax, cube, view.names[0], x, xs)

    set_up_output_axis(ax, view)
    style.legend(ax, entries)
    style.finish(ax, cube[view.names[0]], view.whole_dims)


def _mark_searches(ax: Axes, cube: xarray.Dataset, name: str, x: str, xs: np.ndarray) -> list[LegendEntry]:
    """Marks where no policy is feasible for some curve, and the optima that other values would match."""
    if "optimum" not in cube or "status" not in cube or set(cube["status"].dims) != set(cube[name].dims):
        return []
    entries = []
    is_infeasible = (cube["status"] == Status.infeasible).transpose(x, ...).values.reshape(len(xs), -1).any(axis=1)
    if is_infeasible.any():
        at = xs[is_infeasible]
        (marks,) = ax.plot(at, 0 * at, "s", color=_THRESHOLD_COLOUR, transform=ax.get_xaxis_transform(), clip_on=False)
        entries.append(LegendEntry(marks, "infeasible"))

    optimum = cube["optimum"]
    if kind_of(cube[name]) != "optimal":
        return entries
    flat = optimum.attrs["flag_values"][optimum.attrs["flag_meanings"].split().index("flat")]
    arbitrary = cube[name].where(optimum == flat).transpose(x, ...).values
    if np.isfinite(arbitrary).any():
        rings = ax.plot(xs, arbitrary, "o", color="black", fillstyle="none", markersize=9)
        entries.append(LegendEntry(rings[0], "other values are as good"))
    return entries


def _family_dim(view: View, x: str) -> str | None:
    """The dimension that tells the curves apart. Indices are best compared between parameters or factors."""
    if not view.y:
        for dim in ("parameter", "factor"):
            if dim in view.varying_dims(x):
                return dim
    return view.y_dim(x)


def _single_cell(ax: Axes, view: View) -> None:
    """Nothing varies, so each output is a bar with its value."""
    cube = narrowed(view.cube, view.names, [])
    symbols = [labels.symbol(name) for name in view.names]
    heights = [cube[name].item() for name in view.names]
    bars = ax.bar(symbols, heights, width=0.5, color=style.COLOURS[0])
    ax.bar_label(bars, fmt="%.6g")
    set_up_output_axis(ax, view)
    style.finish(ax, cube[view.names[0]], view.whole_dims)


def _draw_outputs(
    ax: Axes, cube: xarray.Dataset, names: list[str], x: str, xs: np.ndarray
) -> tuple[list[LegendEntry], list[float]]:
    """Draws a curve for each output. Returns the legend's entries, and where on the axis cells have failed."""
    entries = []
    failed_xs = []
    for k, name in enumerate(names):
        (line,) = ax.plot(xs, cube[name].values, color=style.colour_at(k))
        _show_points(line, cube[x], k)
        if len(names) > 1:
            entries.append(LegendEntry(line, labels.long_name(cube[name])))
        failed_xs += xs[failed_mask(cube, cube[name])].tolist()
    return entries, failed_xs


def _draw_family(
    ax: Axes, cube: xarray.Dataset, names: list[str], x: str, xs: np.ndarray, by: str
) -> tuple[list[LegendEntry], list[float]]:
    """Like `_draw_outputs`, for each member of the family along `by`."""
    entries = []
    failed_xs = []
    for member in family(cube, by):
        for k, name in enumerate(names):
            variable = member.cube[name]
            (line,) = ax.plot(xs, variable.values, color=member.colour, linestyle=_dashes(k))
            _show_points(line, cube[x], k)

            has_failed = failed_mask(member.cube, variable)
            if k == 0:
                suffix = " (failed)" if has_failed.all() else ""
                entries.append(LegendEntry(line, member.label + suffix))
            if x != "time":  # over time a member is one cell, whose failure the legend has told
                failed_xs += xs[has_failed].tolist()

    if len(names) > 1:
        for k, name in enumerate(names):
            sample_line = Line2D([], [], color="black", linestyle=_dashes(k))
            entries.append(LegendEntry(sample_line, labels.plain(name)))
    return entries, failed_xs


def _dashes(output_number: int) -> _Dashes:
    return _DASHES[output_number % len(_DASHES)]


def _show_points(line: Line2D, coordinate: xarray.DataArray, output_number: int) -> None:
    """Marks the points of a coarse curve. Where nothing lies between the points, it leaves only the marks."""
    marker = _MARKERS[output_number % len(_MARKERS)]
    is_continuous = holds_numbers(coordinate) and coordinate.name not in ("row", "sample")
    if not is_continuous:
        line.set(marker=marker, markersize=6, linestyle="")
    elif coordinate.size <= MOST_MARKED_POINTS:
        line.set(marker=marker, markersize=4)
