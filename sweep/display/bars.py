"""Pictures of what matters most: tornado charts of local indices, and bars of global ones."""

import json

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from . import gaps, labels, style
from .lines import DASHES, MARKERS, MOST_POINTS, draw_curve, family, only, side_by_side
from .slices import dimension_named, kind_of, subject_of
from .style import LegendEntry
from .view import View, is_measure, set_up_dim

# The kinds of global index that are drawn, with their names in a legend. Of those that an output has, the first
# ranks the factors.
GLOBAL_INDICES = {
    "ST": "total",
    "S1": "first order",
    "mu_star": "μ*",
    "sigma": "σ",
    "dgsm": "bound on the total index",
    "prcc": "PRCC",
}
# By the kind that ranks the factors. The output's name follows.
_AXIS_LABELS = {
    "ST": "share of the variance of",
    "mu_star": "elementary effect on",
    "dgsm": "DGSM of",
    "prcc": "PRCC with",
}

_MOST_BARS = 24
_MOST_CURVES = 16
_INDEX_DECIMALS = 12  # an index that is zero but for round-off is shown as zero
# As shares of the distance between two rows.
_BAR_HEIGHT = 0.7
_GROUP_HEIGHT = 0.76
_BAND_OPACITY = 0.2


def global_indices_of(cube: xarray.Dataset, output: str) -> dict[str, str]:
    """The names of the output's global indices that can be drawn, by kind and in the order of `GLOBAL_INDICES`."""
    names = {}
    for kind in GLOBAL_INDICES:
        if f"{output}_{kind}" in cube:
            names[kind] = f"{output}_{kind}"
    return names


def tornado(ax: Axes, view: View) -> None:
    """A bar for each parameter's index or derivative in one cell, with the longest on top."""
    name = view.names[0]
    if "parameter" not in view.first.dims:
        name = f"{name}_index"
    if name not in view.cube or "parameter" not in view.cube[name].dims:
        raise view.unsuitable("tornado", "an output under [sensitivity]")

    view.tell_only_first(ax)
    cube = view.cut(ax, [name], ["parameter"])
    variable = cube[name].compute()
    order = set_up_rows(ax, cube["parameter"], _importance(view, name, "parameter"))
    values = variable.values[order]
    bars = ax.barh(range(len(order)), _lengths(values), _BAR_HEIGHT, color=_colours_by_sign(values))
    written = variable.round(_INDEX_DECIMALS) if kind_of(variable) == "index" else variable
    texts = gaps.value_text(cube, written, "+z.3g")  # "z" shows a negative zero as +0
    ax.bar_label(bars, [texts[k] for k in order], padding=3, fontsize="small")
    ax.use_sticky_edges = False  # or else the axis would end at zero, with no room there for a bar's text
    ax.margins(x=0.2, y=0.03)
    ax.set_xlabel(labels.output_label(cube[name]))

    if gaps.FAILED in gaps.gaps_in(cube, variable):
        style.tell(ax, "this cell failed")
    _tell_if_log(ax, view)
    style.finish(ax, cube[name], view.whole_dims, output_axis="x")


def global_bars(ax: Axes, view: View) -> None:
    """An output's global indices: as bars for each factor, or as curves along time or along `--x`.

    The view may name the output, or one of its indices, which then ranks the factors.
    """
    output, indices, ranking = _indices_in(view)
    view.tell_only_first(ax)
    _tell_if_log(ax, view)
    if f"{output}_dropped" in view.cube and (view.cube[f"{output}_dropped"] > 0).any():
        style.tell(ax, "failed runs are left out")
    x = axis_of_indices(view)
    if x is None:
        _grouped_bars(ax, view, output, indices, ranking)
    else:
        _index_along_axis(ax, view, ranking, x)


def _indices_in(view: View) -> tuple[str, dict[str, str], str]:
    """The output, its indices by their kind, and the one that ranks the factors."""
    names_an_index = kind_of(view.first) in GLOBAL_INDICES
    output = subject_of(view.first) if names_an_index else view.names[0]
    indices = global_indices_of(view.cube, output)
    if not indices or "factor" not in view.cube.dims:
        raise view.unsuitable("bars", "an output with global indices, which hold only for the whole sample")
    return output, indices, view.names[0] if names_an_index else next(iter(indices.values()))


def axis_of_indices(view: View) -> str | None:
    """The dimension that global indices are drawn along, or None if they are bars."""
    _, _, ranking = _indices_in(view)
    dims = view.cube[ranking].dims
    if view.x is None:
        return "time" if "time" in dims else None
    x = dimension_named(view.x, dims, "--x")
    if x == "factor":
        raise view.unsuitable("bars", "an --x other than factor")
    return x


def _grouped_bars(ax: Axes, view: View, output: str, indices: dict[str, str], ranking: str) -> None:
    """A row for each factor, with a bar for each of `indices` and its confidence interval."""
    cube = view.cut(ax, [ranking], ["factor"])
    order = set_up_rows(ax, cube["factor"], _importance(view, ranking, "factor"))
    bar_height = _GROUP_HEIGHT / len(indices)
    middle_of_group = (len(indices) - 1) / 2

    entries = []
    has_intervals = False
    for k, (kind, name) in enumerate(indices.items()):
        values = cube[name].values[order]
        ys = np.arange(len(order)) + bar_height * (middle_of_group - k)
        colours = [style.COLOURS[k]]
        if kind == "prcc":  # the only one whose sign means something
            colours = _colours_by_sign(values)
        bars = ax.barh(ys, _lengths(values), bar_height, color=colours)
        if len(indices) > 1:
            entries.append(LegendEntry(bars, GLOBAL_INDICES[kind]))
        if name == ranking and not np.isfinite(values).all():
            ax.bar_label(bars, ["" if np.isfinite(value) else "no value" for value in values], padding=3)

        if f"{name}_conf" in cube:
            low, high = _interval(cube, name)
            ax.hlines(ys, low[order], high[order], color="black", linewidth=1)
            has_intervals = True

    if has_intervals:
        entries.append(LegendEntry(Line2D([], [], color="black", linewidth=1), _name_of_interval(cube)))
    measure = _AXIS_LABELS.get(next(iter(indices)), "index of")
    ax.set_xlabel(labels.with_unit(f"{measure} {labels.symbol(output)}", cube[ranking]))
    style.legend(ax, entries)
    if cube[ranking].isnull().all():
        style.tell(ax, "no indices: the output is constant, or runs failed")
    style.finish(ax, cube[ranking], view.whole_dims, output_axis="x")


def _index_along_axis(ax: Axes, view: View, name: str, x: str) -> None:
    """A curve with its confidence band for each of the factors that matter most on average."""
    cube = only(view.cut(ax, [name], [x, "factor"], in_order=[x]), [name, f"{name}_conf"])
    importance = np.nan_to_num(_importance(view, name, "factor", x))
    leading = np.argsort(-importance, kind="stable")[:_MOST_CURVES]
    _tell_omitted(ax, "factor", len(leading), len(importance))

    xs = set_up_dim(ax, "x", cube, x)
    is_joined = is_measure(cube, x) and len(xs) > 1
    entries = []
    found = gaps.GapsOfCurves()
    for position, member in enumerate(family(ax, cube.isel(factor=leading), "factor")):
        at = xs if is_measure(cube, x) else xs + side_by_side(position, len(leading))
        line = draw_curve(ax, at, member.cube[name].values, color=member.colour, linestyle=DASHES[member.round])
        if not is_joined:
            line.set(linestyle="", marker=MARKERS[member.round], markevery=None)
        if f"{name}_conf" in cube:
            low, high = _interval(member.cube, name)
            if is_joined:
                band = ax.fill_between(at, low, high, color=member.colour, alpha=_BAND_OPACITY, linewidth=0)
                band.set_rasterized(len(at) > MOST_POINTS)
            else:
                ax.vlines(at, low, high, color=member.colour, linewidth=1)
        entries.append(LegendEntry(line, member.label))
        found.add(at, gaps.gaps_in(member.cube, member.cube[name]))

    if f"{name}_conf" in cube:
        swatch = Patch(facecolor="black", alpha=_BAND_OPACITY) if is_joined else Line2D([], [], color="black")
        entries.append(LegendEntry(swatch, _name_of_interval(cube)))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_ylabel(labels.output_label(cube[name]))
    style.legend(ax, entries + found.show(ax))
    style.finish(ax, cube[name], view.whole_dims)


def _importance(view: View, name: str, rows: str, x: str | None = None) -> np.ndarray:
    """The mean size of each row's values. It is taken over all panels, so that they have their rows in one order."""
    sizes = abs(view.with_all_panels(name, [rows, x])[name].compute())
    others = [dim for dim in sizes.dims if dim != rows]
    return (sizes.fillna(0).sum(others) / sizes.notnull().sum(others).where(lambda count: count > 0)).values


def set_up_rows(ax: Axes, coordinate: xarray.DataArray, sizes: np.ndarray) -> np.ndarray:
    """The positions of the values that get a row, from the bottom row to the top one. The rows get their names.

    The largest is on top, and NaN comes below zero.
    """
    order = np.argsort(np.nan_to_num(sizes, nan=-1), kind="stable")[-_MOST_BARS:]
    ax.set_yticks(range(len(order)), [labels.symbol(name) for name in coordinate.values[order]])
    ax.axvline(0, color="black", linewidth=0.8)
    without_value = int(np.isnan(sizes).sum() - np.isnan(sizes[order]).sum())
    _tell_omitted(ax, str(coordinate.name), len(order), len(sizes), without_value)
    return order


def _tell_omitted(ax: Axes, noun: str, shown: int, total: int, without_value: int = 0) -> None:
    if shown == total:
        return
    sentence = f"the {shown} largest of {total:,} {noun}s are drawn"
    if without_value:
        sentence += f", and {without_value:,} of the rest have no value"
    style.tell(ax, sentence)


def _tell_if_log(ax: Axes, view: View) -> None:
    if view.log:
        style.tell(ax, "the scale is linear, since indices may be negative")


def _interval(cube: xarray.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The ends of an index's confidence intervals, of which the cube holds half the width, h.

    That of a PRCC r is Fisher's, tanh(artanh r ± a), and leans towards 0. With t = tanh a its ends are
    (r ± t) / (1 ± r t), so h = t (1 − r²) / (1 − r² t²), which is solved here for t.
    """
    value = cube[name].values
    half = cube[f"{name}_conf"].values
    if kind_of(cube[name]) != "prcc":
        return value - half, value + half
    rest = 1 - value**2
    with np.errstate(invalid="ignore", divide="ignore"):
        t = np.where(half > 0, 2 * half / (rest + np.sqrt(rest**2 + 4 * (half * value) ** 2)), half)
        return (value - t) / (1 - value * t), (value + t) / (1 + value * t)


def _name_of_interval(cube: xarray.Dataset) -> str:
    level = json.loads(cube.attrs.get("global_indices", "{}")).get("confidence")
    if level is None:
        return "confidence interval (level not recorded)"
    return f"{100 * level:g}% confidence interval"


def _lengths(values: np.ndarray) -> np.ndarray:
    """A value that is not finite gets no bar."""
    return np.where(np.isfinite(values), values, 0)


def _colours_by_sign(values: np.ndarray) -> list[str]:
    """Vermilion for what raises the output, and blue for what does not."""
    return np.where(values > 0, style.COLOURS[1], style.COLOURS[0]).tolist()
