"""Bifurcation diagrams: each branch of equilibria against one parameter, solid where stable and dashed where not.

It draws the branches that the cube holds, and takes their stability from whichever outputs tell it. With
`--x R0` it draws them against the cube's R0, in place of the parameter that was swept.
"""

from typing import NamedTuple

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.base.names import matches
from sweep.base.status import Regime

from . import labels, style
from .lines import MOST_POINTS, mark_failed, set_up_output_axis
from .slices import basic_number_in, holds_numbers, kind_of, narrowed, subject_of, thinned
from .style import LegendEntry
from .view import View, failed_mask


class _Look(NamedTuple):
    label: str
    colour: str
    dashes: str


_STABLE = _Look("stable", style.COLOURS[0], "-")
_UNSTABLE = _Look("unstable", style.COLOURS[1], "--")
_UNKNOWN = _Look("stability not computed", "#666666", "-")

_ROUND_OFF = 1e-9  # of R0, which [derived] may hold at one value along an axis


def bifurcation(ax: Axes, view: View) -> None:
    against_R0 = is_against_R0(view)
    x = _sweep_of_R0(view) if against_R0 else view.x_dim()
    if kind_of(view.first) != "endemic" or x is None or not holds_numbers(view.cube[x]):
        raise view.unsuitable("bifurcation", "endemic_X over a grid axis")
    cube = narrowed(view.cube, view.names[:1], [x])
    cube = thinned(cube, x, MOST_POINTS)
    variable = cube[view.names[0]]
    xs = style.set_up_axis(ax, "x", cube[basic_number_in(cube) if against_R0 else x])

    subject = subject_of(variable)
    stability_by_branch = {
        f"dfe_{subject}": _where_disease_free_is_stable(cube),
        f"endemic_{subject}": _where_endemic_is_stable(cube),
        f"unstable_endemic_{subject}": np.zeros(len(xs), bool),
    }
    lines: dict[str, Line2D] = {}  # by label, so that the legend has each once
    for name, is_stable in stability_by_branch.items():
        if name in cube:
            lines |= _draw_branch(ax, xs, cube[name].values, is_stable)

    entries = [LegendEntry(line, label) for label, line in lines.items()]
    entries += mark_failed(ax, xs[failed_mask(cube, variable)])
    set_up_output_axis(ax, view)
    ax.set_ylabel(_label_for_all_branches(variable))
    style.legend(ax, entries)
    style.finish(ax, variable, view.whole_dims)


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


def _where_disease_free_is_stable(cube: xarray.Dataset) -> np.ndarray | None:
    """None if no output tells."""
    if "dfe_growth_rate" in cube:
        return cube["dfe_growth_rate"].values < 0
    name = basic_number_in(cube)
    if name is not None:
        return cube[name].values < 1
    return None


def _where_endemic_is_stable(cube: xarray.Dataset) -> np.ndarray | None:
    """None if no output tells."""
    if "endemic_growth_rate" in cube:
        return cube["endemic_growth_rate"].values < 0
    if "regime" in cube:
        return np.isin(cube["regime"].values, (Regime.endemic, Regime.bistable))
    return None


def _draw_branch(ax: Axes, xs: np.ndarray, values: np.ndarray, is_stable: np.ndarray | None) -> dict[str, Line2D]:
    """Draws the stable and the unstable part of a branch, and returns those that exist by their labels."""
    parts = {_UNKNOWN: np.ones(len(xs), bool)}
    if is_stable is not None:
        parts = {_STABLE: is_stable, _UNSTABLE: ~is_stable}

    lines = {}
    for look, is_in_part in parts.items():
        heights = np.where(is_in_part, values, np.nan)
        if np.isfinite(heights).any():
            (line,) = ax.plot(xs, heights, look.dashes, color=look.colour, linewidth=2)
            lines[look.label] = line
    return lines


def _label_for_all_branches(variable: xarray.DataArray) -> str:
    """Such as "I at equilibrium", from "I at the endemic equilibrium". The line may be broken after "endemic"."""
    label = labels.output_label(variable)
    return label.replace("the endemic ", "").replace("the endemic\n", "\n")
