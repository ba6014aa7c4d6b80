"""Pictures along one axis: families of curves, quantile bands and bifurcation diagrams."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from . import style
from .slices import is_numeric, kind_of, narrowed, require, thinned
from .view import View, failed

_MOST_CURVES = 8
_MOST_POINTS = 20_000


def family(cube: xarray.Dataset, dim: str | None) -> Iterator[tuple[xarray.Dataset, Any, str]]:
    """Each member with its colour and its label."""
    if dim is None:
        yield cube, style.COLOURS[0], ""
        return
    cube = thinned(cube, dim, _MOST_CURVES if cube.sizes[dim] <= _MOST_CURVES else 6)
    labels = cube["row_label" if dim == "row" and "row_label" in cube.coords else dim].values
    for k, colour in enumerate(style.family_colours(cube[dim].values)):
        yield cube.isel({dim: k}), colour, style.value_label(dim, labels.tolist()[k])


def _along(view: View) -> str | None:
    return "time" if view.x is None and "time" in view.first.dims else view.axis("x")


def _output_axis(ax: Axes, view: View) -> None:
    units = {view.cube[name].attrs.get("units") for name in view.names}
    several = ", ".join(map(style.plain, view.names))
    ax.set_ylabel(
        style.output_label(view.first)
        if len(view.names) == 1
        else style.with_unit(several, view.first)
        if len(units) == 1
        else several
    )
    if view.log:
        ax.set_yscale("log", nonpositive="mask")


def _mark_failed(ax: Axes, xs: np.ndarray, entries: list[tuple[Any, str]]) -> None:
    if len(xs):
        (marks,) = ax.plot(
            xs, np.zeros(len(xs)), "x", color=style.FAILED, transform=ax.get_xaxis_transform(), clip_on=False
        )
        entries.append((marks, "failed"))


def curves(ax: Axes, view: View) -> None:
    x = _along(view)
    if x is None:  # a single cell
        cube = narrowed(view.cube, view.names, [])
        bars = ax.bar(
            [style.symbol(name) for name in view.names],
            [cube[name].item() for name in view.names],
            0.5,
            color=style.COLOURS[0],
        )
        ax.bar_label(bars, fmt="%.6g")
        _output_axis(ax, view)
        style.finish(ax, cube[view.names[0]], view.dims)
        return
    by = (
        (view.y and view.axis("y", x))
        or next((dim for dim in ("parameter", "factor") if dim in view.free(x)), None)
        or view.axis("y", x)
    )
    cube = thinned(narrowed(view.cube, view.names, [x, by]), x, _MOST_POINTS)
    xs, entries, broken = style.positions(ax, "x", cube[x]), list[tuple[Any, str]](), list[float]()
    joined = is_numeric(cube, x) and x not in ("row", "sample")
    for member, colour, label in family(cube, by):
        for k, name in enumerate(view.names):
            require(x in member[name].dims, "curves", f"outputs that all vary along {x}", view.cube)
            look = (
                {"color": colour, "linestyle": style.LINES[k % 4]}
                if by
                else {"color": style.COLOURS[k % len(style.COLOURS)]}
            )
            look |= {"marker": "osv^"[k % 4], "markersize": 4 if joined else 6} if len(xs) <= 12 or not joined else {}
            (line,) = ax.plot(xs, member[name].values, **look | ({} if joined else {"linestyle": ""}))
            bad = failed(member, member[name])
            if by and k == 0:
                entries.append((line, label + " (failed)" * bool(bad.all())))
            elif not by and len(view.names) > 1:
                entries.append((line, style.long_name(member[name])))
            broken += xs[bad].tolist() if x != "time" or not by else []
    if by and len(view.names) > 1:
        entries += [
            (Line2D([], [], color="black", linestyle=style.LINES[k % 4]), style.plain(name))
            for k, name in enumerate(view.names)
        ]
    if view.names == ["R0"] or view.names == ["Rt"]:
        ax.axhline(1, color="#888888", linewidth=0.8)
    _mark_failed(ax, np.unique(broken), entries)
    _output_axis(ax, view)
    style.legend(ax, entries)
    style.finish(ax, cube[view.names[0]], view.dims)


def _histogram(ax: Axes, view: View, cube: xarray.Dataset, name: str) -> None:
    values = narrowed(cube, [name], ["sample"])[name].values
    known = values[np.isfinite(values)]
    ax.hist(
        known,
        bins=50 if known.size and np.ptp(known) > 1e-9 * abs(known).max() else 1,
        color=style.COLOURS[0],
        log=view.log,
    )
    ax.set(xlabel=style.output_label(cube[name]), ylabel="runs")
    style.finish(
        ax, cube[name], view.dims, f"{values.size - known.size:,} runs have no value" * (known.size < values.size)
    )


def bands(ax: Axes, view: View) -> None:
    name = str(view.first.attrs["sweep_subject"]) if kind_of(view.first) in ("quantile", "mean") else view.names[0]
    require(f"{name}_quantile" in view.cube, "bands", "an output of an experiment with a [sample]", view.cube)
    summary = View(view.cube, [f"{name}_mean"], view.x, view.y, view.log, view.dims)
    x = _along(summary)
    if x is None:
        _histogram(ax, view, view.cube, name)
        return
    by = summary.axis("y", x)
    cube = narrowed(view.cube, summary.names, [x, by])
    cube = thinned(thinned(cube, by, 3) if by else cube, x, _MOST_POINTS)
    xs, levels, entries = style.positions(ax, "x", cube[x]), cube["quantile"].values, list[tuple[Any, str]]()
    for member, colour, label in family(cube, by):
        values = member[f"{name}_quantile"].transpose("quantile", x).values
        (line,) = ax.plot(
            xs, values[len(levels) // 2] if len(levels) % 2 else member[f"{name}_mean"].values, color=colour
        )
        middle = (
            "mean"
            if len(levels) % 2 == 0
            else "median"
            if levels[len(levels) // 2] == 0.5
            else f"quantile {levels[len(levels) // 2]:g}"
        )
        entries.append((line, label or middle))
        for k in range(len(levels) // 2):
            band = ax.fill_between(xs, values[k], values[-1 - k], color=colour, alpha=0.15 + 0.12 * k, linewidth=0)
            entries += [] if by else [(band, f"{100 * levels[k]:g}% to {100 * levels[-1 - k]:g}%")]
    _output_axis(ax, View(cube, [name], x, by, view.log, view.dims))
    style.legend(ax, entries)
    note = f"{middle}, in bands out to {100 * levels[0]:g}% and {100 * levels[-1]:g}%" if by else ""
    style.finish(ax, cube[summary.names[0]], view.dims, note)


def _stable(cube: xarray.Dataset, rate: str) -> np.ndarray | None:
    if rate in cube:
        return cube[rate].values < 0
    if rate == "dfe_growth_rate":
        return cube["R0"].values < 1 if "R0" in cube else None
    return np.isin(cube["regime"].values, (1, 2)) if "regime" in cube else None


def bifurcation(ax: Axes, view: View) -> None:
    x = view.axis("x")
    require(
        kind_of(view.first) == "endemic" and x and is_numeric(view.cube, x),
        "bifurcation",
        "endemic_X over a grid axis",
        view.cube,
    )
    assert x is not None
    cube, subject = (
        thinned(narrowed(view.cube, view.names[:1], [x]), x, _MOST_POINTS),
        view.first.attrs["sweep_subject"],
    )
    xs, entries = style.positions(ax, "x", cube[x]), dict[str, Any]()
    branches = [
        (f"dfe_{subject}", _stable(cube, "dfe_growth_rate")),
        (f"endemic_{subject}", _stable(cube, "endemic_growth_rate")),
        (f"unstable_endemic_{subject}", np.zeros(len(xs), bool)),
    ]
    for name, stable in branches:
        if name not in cube:
            continue
        values = cube[name].values
        parts = (
            {"stability not computed": np.ones(len(xs), bool)}
            if stable is None
            else {"stable": stable, "unstable": ~stable}
        )
        for label, shown in parts.items():
            if np.isfinite(values[shown]).any():
                colour, dashes = {"stable": (style.COLOURS[0], "-"), "unstable": (style.COLOURS[1], "--")}.get(
                    label, ("#666666", "-")
                )
                (entries[label],) = ax.plot(xs, np.where(shown, values, np.nan), dashes, color=colour, linewidth=2)
    handles = [(line, label) for label, line in entries.items()]
    _mark_failed(ax, xs[failed(cube, cube[view.names[0]])], handles)
    _output_axis(ax, view)
    ax.set_ylabel(style.output_label(view.first).replace("the endemic ", "").replace("the endemic\n", "\n"))
    style.legend(ax, handles)
    style.finish(ax, cube[view.names[0]], view.dims)
