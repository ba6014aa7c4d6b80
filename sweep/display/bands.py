"""The spread of an output over a sample or a table's rows: bands between quantiles, or a histogram of one number."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.experiment.sections.sample import DEFAULT_QUANTILES

from . import gaps, labels, style
from .lines import (
    DASHES,
    MARKERS,
    MOST_POINTS,
    Member,
    draw_curve,
    family,
    set_up_output_axis,
    show_legend,
    side_by_side,
)
from .slices import kind_of, subject_of
from .spread import spread_over
from .style import LegendEntry
from .view import View, draws_dim, few_along, is_measure, set_up_dim

MOST_SETS = 4  # of bands in one panel. More would hide each other, so that only their outermost are drawn
_MOST_OF_A_MEASURE = 5
_OUTER_OPACITY = 0.22
_OPACITY_STEP = 0.12  # from each band to the next one inside it
_WIDTH_STEP = 2.5  # in points, from each interval to the next one inside it
# In points. The median is thin, so that it hides little of a narrow band.
_MEDIAN_WIDTH = 0.9
_EDGE_WIDTH = 0.3
_MEDIAN_OVERHANG = 5  # by which its dash is longer than the widest interval is wide
_BINS = 50
_OUTPUT = "output"  # the dimension along which several outputs are put together


def bands(ax: Axes, view: View) -> None:
    output, pooled = _output_and_draws(view)
    x, by = axes_of_bands(view)
    if x is None and pooled is not None:
        view.tell_only_first(ax)
        _histogram(ax, view, output, pooled)
        return
    if x is None:
        raise view.unsuitable("bands", f"the values of {output}, or its quantiles along some axis")

    names = view.names
    if by is not None or any(view.cube[name].dims != view.first.dims for name in names):
        view.tell_only_first(ax)
        names = names[:1]
    of_each = [_quantiles_of(ax, replace(view, names=[name]), x, by) for name in names]
    if len(names) == 1:
        set_up_output_axis(ax, replace(view, names=[output] if pooled else names))
        draw_bands(ax, view, of_each[0], x, by)
        return
    set_up_output_axis(ax, view)
    together = xarray.concat(of_each, _OUTPUT, join="inner", coords="minimal", compat="override")
    draw_bands(ax, view, together.assign_coords({_OUTPUT: names}), x, _OUTPUT)


def _quantiles_of(ax: Axes, view: View, x: str, by: str | None) -> xarray.DataArray:
    """Those of the view's output: the stored ones if they will do, and else those of the values that it holds."""
    output, pooled = _output_and_draws(view)
    cube = view.cut(ax, [output if pooled else f"{output}_quantile"], [x, by, pooled, "quantile"], in_order=[x])
    if by is not None and is_measure(cube, by):
        cube = few_along(ax, cube, by, _MOST_OF_A_MEASURE)

    stored = _stored_quantiles(cube, output, pooled)
    if stored is not None:
        if f"{output}_dropped" in cube and (cube[f"{output}_dropped"] > 0).any():
            style.tell(ax, "failed runs are left out")
        return stored
    levels = cube["quantile"].values.tolist() if "quantile" in cube.dims else DEFAULT_QUANTILES
    quantiles, unknown = spread_over(cube[output], [str(pooled)], sorted({*levels, 0.5}))
    style.tell(ax, f"over {cube.sizes[pooled]:,} {'rows' if pooled == 'row' else 'runs'}")
    tell_left_out(ax, unknown, cube[output].size)
    return quantiles


def axes_of_bands(view: View) -> tuple[str | None, str | None]:
    """The dimension along the bands, and the one that tells sets of them apart unless several outputs do."""
    output, pooled = _output_and_draws(view)
    source = output if pooled else f"{output}_quantile"
    without = {dim: 0 for dim in (pooled, "quantile") if dim in view.cube[source].dims}
    rest = replace(view, cube=view.cube.isel(without), names=[source])
    x = rest.x_dim_or_time()
    if len(view.names) > 1 and not view.y:
        return x, None
    return x, rest.family_dim(x)


def _output_and_draws(view: View) -> tuple[str, str | None]:
    """The output's name, and the dimension of its draws. That is None if the cube has only its quantiles."""
    output = view.names[0]
    if kind_of(view.first) in ("quantile", "mean"):
        output = subject_of(view.first)
    pooled = draws_dim(view.cube[output]) if output in view.cube else None
    stored = view.cube.get(f"{output}_quantile")
    is_stored_alone = output not in view.cube and stored is not None and "quantile" in stored.dims
    if pooled is None and not is_stored_alone:
        raise view.unsuitable("bands", "an output that varies over a [sample], or over the rows of a [table]")
    return output, pooled


def _stored_quantiles(cube: xarray.Dataset, output: str, pooled: str | None) -> xarray.DataArray | None:
    """None if they must be computed: the cube has none, they lack the median, or failed runs have spoilt them."""
    stored = cube.get(f"{output}_quantile")
    if stored is None or "quantile" not in stored.dims:
        return None
    stored = stored.compute()
    is_complete = 0.5 in stored["quantile"].values and not stored.isnull().any()
    return stored if is_complete or pooled is None else None


def tell_left_out(ax: Axes, unknown: int, total: int) -> None:
    if unknown:
        style.tell(ax, f"{unknown:,} of {total:,} values are failed, masked or missing, and left out")


def draw_bands(ax: Axes, view: View, quantiles: xarray.DataArray, x: str, by: str | None) -> None:
    """Draws and finishes a picture of `quantiles`. They pair off from the outside, and the median is a line."""
    cube = quantiles.sortby("quantile").to_dataset(name="quantiles")
    xs = set_up_dim(ax, "x", cube, x)
    if view.log:
        ax.set_yscale("log", nonpositive="clip")  # so that a band that reaches zero goes on below the axis
    is_joined = is_measure(cube, x) and len(xs) > 1
    levels = cube["quantile"].values
    members = list(family(ax, cube, by))
    pairs = _pairs(levels)
    if len(members) > MOST_SETS:
        pairs = pairs[:1]
    centre = len(levels) // 2 if len(levels) % 2 else None
    if 0.5 in levels:
        centre = levels.tolist().index(0.5)

    entries = []
    found = gaps.GapsOfCurves()
    for position, member in enumerate(members):
        variable = member.cube["quantiles"].transpose("quantile", x)
        values = variable.values
        at = xs if is_joined or is_measure(cube, x) else xs + side_by_side(position, len(members))
        for depth, (low, high) in enumerate(pairs):
            _draw_band(ax, at, values[low], values[high], member, depth, is_joined)
        if pairs:
            style.record_band(ax, *values[list(pairs[0])])
        line = Line2D([], [], color=member.colour)
        if centre is not None:
            line = draw_curve(ax, at, values[centre], color=member.colour, linestyle=DASHES[member.round])
            line.set(linewidth=_MEDIAN_WIDTH, markersize=2)
            if not is_joined:
                line.set(**_mark_of_median(member.round, len(pairs)))
        if member.label:
            entries.append(LegendEntry(line, member.label))
        found.add(np.broadcast_to(at, values.shape), gaps.gaps_in(member.cube, variable, view.log))

    colour = style.COLOURS[0] if by is None else "black"
    key = ""
    if centre is not None and by is None:
        entries.append(LegendEntry(line, _name_of_level(levels[centre])))
    elif centre is not None:  # an entry of its own would pass for one more member
        key = f"each {'line' if is_joined else 'mark'} is the {_name_of_level(levels[centre])}"
    for depth, (low, high) in enumerate(pairs):
        swatch = Patch(facecolor=colour, alpha=_opacity(depth))
        stroke = Line2D([], [], color=colour, linewidth=1 + _WIDTH_STEP * depth, alpha=0.6)
        entries.append(LegendEntry(swatch if is_joined else stroke, name_of_band(levels[low], levels[high])))
    show_legend(ax, cube, by, entries + found.show(ax), key)
    style.finish(ax, quantiles, view.whole_dims)


def _mark_of_median(turn: int, intervals: int) -> dict[str, Any]:
    """A dash across the intervals. Once the colours have run out, it is a hollow marker. Neither hides them."""
    size = 1 + _WIDTH_STEP * max(intervals - 1, 0) + _MEDIAN_OVERHANG
    marker = MARKERS[turn] if turn else "_"
    look = {"linestyle": "", "markevery": None, "fillstyle": "none", "markeredgewidth": _MEDIAN_WIDTH}
    return {**look, "marker": marker, "markersize": size}


def _pairs(levels: np.ndarray) -> list[tuple[int, int]]:
    """The positions of each band's ends among the sorted levels, from the outside inwards."""
    ends = np.flatnonzero(levels != 0.5).tolist()
    if len(ends) % 2:
        ends = list(range(len(levels)))
    return [(ends[k], ends[-1 - k]) for k in range(len(ends) // 2)]


def _draw_band(
    ax: Axes, xs: np.ndarray, low: np.ndarray, high: np.ndarray, member: Member, depth: int, is_joined: bool
) -> None:
    """Over labels it is an upright stroke at each, since nothing lies between them."""
    if not is_joined:
        ax.vlines(xs, low, high, color=member.colour, linewidth=1 + _WIDTH_STEP * depth, alpha=0.6)
        return
    opacity = _opacity(depth)
    band = ax.fill_between(xs, low, high, facecolor=to_rgba(member.colour, opacity), rasterized=len(xs) > MOST_POINTS)
    band.set(edgecolor=to_rgba(member.colour, 2 * _OUTER_OPACITY), linewidth=0 if depth else _EDGE_WIDTH)


def _opacity(depth: int) -> float:
    return min(_OUTER_OPACITY + _OPACITY_STEP * depth, 1)


def _name_of_level(level: float) -> str:
    return "median" if level == 0.5 else f"quantile {level:g}"


def name_of_band(low: float, high: float) -> str:
    if (low, high) == (0, 1):
        return "lowest to highest"
    return f"{100 * low:g}% to {100 * high:g}%"


def _histogram(ax: Axes, view: View, output: str, pooled: str) -> None:
    """With `--log`, it is the output's axis that is logarithmic, as in every other picture."""
    cube = view.cut(ax, [output], [pooled])
    variable = cube[output].compute()
    values = variable.values.astype(float)
    is_drawn = np.isfinite(values) & ((values > 0) | (not view.log))
    for gap, is_in_gap in gaps.gaps_in(cube, variable, view.log).items():
        gaps.tell_count(ax, gap, int(is_in_gap.sum()))

    known = values[is_drawn]
    has_spread = known.size > 0 and np.ptp(known) > style.ROUND_OFF * abs(known).max()
    edges = np.histogram_bin_edges(known, _BINS if has_spread else 1)
    if view.log and has_spread:
        edges = np.geomspace(known.min(), known.max(), _BINS + 1)
        ax.set_xscale("log")
    ax.hist(known, bins=edges.tolist(), color=style.COLOURS[0])
    ax.set(xlabel=labels.output_label(variable), ylabel="rows" if pooled == "row" else "runs")
    style.finish(ax, variable, view.whole_dims, output_axis="x")
