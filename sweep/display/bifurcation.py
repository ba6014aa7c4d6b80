"""Bifurcation diagrams: each branch of equilibria against one parameter, solid where stable and dashed where not.

It draws the branches that the cube holds, and takes their stability from whichever outputs tell it. With
`--x R0` it draws them against the cube's R0, in place of the parameter that was swept.

The gaps that the grid leaves between branches are closed by dotted lines: see `joins`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.base.names import matches
from sweep.base.status import Regime

from . import gaps, joins, labels, style
from .lines import MOST_POINTS, draw_curve, set_up_output_axis
from .slices import basic_number_in, kind_of, narrowed, subject_of, thinned
from .style import LegendEntry
from .view import View, is_measure


class _Look(NamedTuple):
    label: str
    colour: str
    dashes: str


_STABLE = _Look("stable", style.COLOURS[0], "-")
_UNSTABLE = _Look("unstable", style.COLOURS[1], "--")
_UNKNOWN = _Look("stability not computed", "#666666", "-")
_JOIN_COLOUR = "#444444"

_ROUND_OFF = 1e-9  # of R0, which [derived] may hold at one value along an axis


def bifurcation(ax: Axes, view: View) -> None:
    x = axis_of_branches(view)
    view.tell_only_first(ax)
    cube = view.cut(ax, view.names[:1], [x], in_order=[x])
    variable = cube[view.names[0]].compute()
    xs = style.set_up_axis(ax, "x", cube[basic_number_in(cube) if is_against_R0(view) else x])
    set_up_output_axis(ax, replace(view, names=view.names[:1]))
    ax.set_ylabel(_label_for_all_branches(variable))

    subject = subject_of(variable)
    stability_by_branch = {
        "dfe": _where_disease_free_is_stable(cube),
        "endemic": _where_endemic_is_stable(cube),
        "unstable_endemic": 0.0,
    }
    branches = {}
    for kind, is_stable in stability_by_branch.items():
        name = view.names[0] if kind == "endemic" else f"{kind}_{subject}"
        if name in cube:
            branches[kind] = joins.Branch(cube[name].values, np.broadcast_to(is_stable, xs.shape))
    found = gaps.gaps_in(cube, variable)
    found.pop(gaps.NO_ENDEMIC_STATE, None)  # which is what the diagram shows
    if "status" not in cube:
        found.pop(gaps.NO_VALUE, None)
    is_solved = ~found.get(gaps.FAILED, np.zeros(len(xs), bool)) & ~found.get(gaps.MASKED, np.zeros(len(xs), bool))
    diagram = joins.Diagram(cube, xs, branches, is_solved)

    lines: dict[str, Line2D] = {}  # by label, so that the legend has each once
    for kind, branch in branches.items():
        breaks = diagram.jumps() if kind == "endemic" else []
        lines |= _draw_branch(ax, xs, branch, breaks)
    for join in diagram.joins():
        (lines["interpolated"],) = ax.plot(*join, ":", color=_JOIN_COLOUR, linewidth=1.5)
    if view.log:
        gaps.tell_not_positive(ax, np.array([branch.values for branch in branches.values()]))

    marks = gaps.GapsOfCurves()
    marks.add(xs, found)
    style.legend(ax, [LegendEntry(line, label) for label, line in lines.items()] + marks.show(ax))
    style.finish(ax, variable, view.whole_dims)


def axis_of_branches(view: View) -> str:
    """The dimension that the branches run along."""
    x = _sweep_of_R0(view) if is_against_R0(view) else view.x_dim()
    if kind_of(view.first) != "endemic" or x is None or not is_measure(view.cube, x):
        raise view.unsuitable("bifurcation", "endemic_X over a grid axis")
    return x


def is_against_R0(view: View) -> bool:
    """Whether `--x` names the output R0, and no dimension."""
    if view.x is None or matches(view.x, list(map(str, view.cube.dims))):
        return False
    name = basic_number_in(view.cube)
    return name is not None and bool(matches(view.x, [name]))


def _sweep_of_R0(view: View) -> str | None:
    """The first dimension along which R0 changes, where the others are cut."""
    name = str(basic_number_in(view.cube))
    for dim in view.varying_dims():
        if dim in view.cube[name].dims:
            numbers = thinned(narrowed(view.cube, [name], [dim]), dim, MOST_POINTS)[name]
            if numbers.max() > numbers.min() * (1 + _ROUND_OFF):
                return dim
    return None


def _where_disease_free_is_stable(cube: xarray.Dataset) -> np.ndarray | float:
    """1 or 0, and NaN where no output tells."""
    if "dfe_growth_rate" in cube:
        return np.heaviside(-cube["dfe_growth_rate"].values, 0)
    name = basic_number_in(cube)
    if name is not None:
        return np.heaviside(1 - cube[name].values, 0)
    return np.nan


def _where_endemic_is_stable(cube: xarray.Dataset) -> np.ndarray | float:
    """1 or 0, and NaN where no output tells."""
    if "endemic_growth_rate" in cube:
        return np.heaviside(-cube["endemic_growth_rate"].values, 0)
    if "regime" in cube:
        regimes = cube["regime"].values
        return np.where(regimes >= 0, np.isin(regimes, (Regime.endemic, Regime.bistable)), np.nan)
    return np.nan


def _draw_branch(ax: Axes, xs: np.ndarray, branch: joins.Branch, breaks: list[int]) -> dict[str, Line2D]:
    """Draws the stable and the unstable part of a branch, and returns those that exist by their labels.

    breaks: the points that are not joined to the one before.
    """
    parts = {_STABLE: branch.is_stable == 1, _UNSTABLE: branch.is_stable == 0, _UNKNOWN: np.isnan(branch.is_stable)}
    lines = {}
    for look, is_in_part in parts.items():
        heights = np.insert(np.where(is_in_part, branch.values, np.nan), breaks, np.nan)
        if np.isfinite(heights).any():
            at = np.insert(xs, breaks, xs[breaks])
            lines[look.label] = draw_curve(ax, at, heights, linestyle=look.dashes, color=look.colour, linewidth=2)
    return lines


def _label_for_all_branches(variable: xarray.DataArray) -> str:
    """Such as "I at equilibrium", from "I at the endemic equilibrium". The line may be broken after "endemic"."""
    label = labels.output_label(variable)
    return label.replace("the endemic ", "").replace("the endemic\n", "\n")
