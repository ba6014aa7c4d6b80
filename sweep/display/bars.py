"""Pictures of what matters most: tornado charts of local indices, and bars of global ones."""

import numpy as np
import xarray
from matplotlib.axes import Axes

from . import style
from .lines import family
from .slices import kind_of, narrowed, require, thinned
from .view import View, failed

_MOST_BARS = 24
GLOBAL = {
    "ST": "total",
    "S1": "first order",
    "mu_star": "μ*",
    "sigma": "σ",
    "dgsm": "bound on the total index",
    "prcc": "PRCC",
}
_AXIS_LABELS = {
    "ST": "share of the variance of",
    "mu_star": "elementary effect on",
    "dgsm": "DGSM of",
    "prcc": "PRCC with",
}


def _ranked(ax: Axes, labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(np.nan_to_num(abs(values), nan=-1), kind="stable")[-_MOST_BARS:]
    ax.set_yticks(range(len(order)), [style.symbol(label) for label in labels[order]])
    ax.axvline(0, color="black", linewidth=0.8)
    return order


def tornado(ax: Axes, view: View) -> None:
    name = view.names[0] if "parameter" in view.first.dims else f"{view.names[0]}_index"
    require(
        name in view.cube and "parameter" in view.cube[name].dims, "tornado", "an output under [sensitivity]", view.cube
    )
    cube = narrowed(view.cube, [name], ["parameter"])
    values = cube[name].values
    order = _ranked(ax, cube["parameter"].values, values)
    bars = ax.barh(
        range(len(order)),
        np.nan_to_num(values[order]),
        0.7,
        color=[style.COLOURS[int(value > 0)] for value in values[order]],
    )
    texts = [f"{round(value, 12) + 0:+.3g}" if np.isfinite(value) else "no value" for value in values[order]]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.use_sticky_edges = False
    ax.margins(x=0.15, y=0.03)
    ax.set_xlabel(style.output_label(cube[name]))
    style.finish(ax, cube[name], view.dims, "this cell failed" * bool(failed(cube, cube[name]).any()))


def _interval(cube: xarray.Dataset, name: str) -> np.ndarray:
    return cube[f"{name}_conf"].values if f"{name}_conf" in cube else np.full(cube[name].shape, np.nan)


def _along_axis(ax: Axes, view: View, name: str, x: str) -> xarray.Dataset:
    cube = thinned(narrowed(view.cube, [name], [x, "factor"]), x, 5000)
    weight = abs(cube[name]).fillna(0).mean(x).values
    xs, entries = style.positions(ax, "x", cube[x]), []
    for member, colour, label in family(cube.isel(factor=np.argsort(-weight)[: len(style.COLOURS)]), "factor"):
        values, interval = member[name].values, _interval(member, name)
        entries.append((ax.plot(xs, values, color=colour, marker="o" if len(xs) <= 12 else "")[0], label))
        ax.fill_between(xs, values - interval, values + interval, color=colour, alpha=0.2, linewidth=0)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_ylabel(style.output_label(cube[name]))
    style.legend(ax, entries)
    return cube


def global_bars(ax: Axes, view: View) -> None:
    chosen = kind_of(view.first) in GLOBAL
    output = str(view.first.attrs["sweep_subject"]) if chosen else view.names[0]
    shown = {kind: f"{output}_{kind}" for kind in GLOBAL if f"{output}_{kind}" in view.cube}
    require(shown and "factor" in view.cube.dims, "bars", "an output with global indices", view.cube)
    kind = next(iter(shown))
    name = view.names[0] if chosen else shown[kind]
    if view.x is not None or "time" in view.cube[name].dims:
        x = View(view.cube, [name], view.x or "time", None, False, []).axis("x")
        require(x != "factor", "bars", "an --x other than factor", view.cube)
        style.finish(ax, _along_axis(ax, view, name, str(x))[name], view.dims)
        return
    cube = narrowed(view.cube, [name], ["factor"])
    order, height, entries = _ranked(ax, cube["factor"].values, cube[name].values), 0.76 / len(shown), []
    for k, (each, variable) in enumerate(shown.items()):
        values = cube[variable].values[order]
        colour = [style.COLOURS[int(value > 0)] for value in values] if each == "prcc" else style.COLOURS[k]
        places = np.arange(len(order)) + height * ((len(shown) - 1) / 2 - k)
        bars = ax.barh(places, np.nan_to_num(values), height, color=colour)
        ax.errorbar(
            values,
            places,
            xerr=np.nan_to_num(_interval(cube, variable)[order]),
            fmt="none",
            ecolor="black",
            elinewidth=1,
            capsize=2 * (f"{variable}_conf" in cube),
        )
        entries.append((bars, GLOBAL[each]))
    ax.set_xlabel(style.with_unit(f"{_AXIS_LABELS[kind]} {style.symbol(output)}", cube[name]))
    style.legend(ax, entries if len(entries) > 1 else [])
    style.finish(
        ax,
        cube[name],
        view.dims,
        "no indices: the output is constant, or runs failed" * bool(cube[name].isnull().all()),
    )
