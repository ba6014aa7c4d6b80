"""Phase portraits: one series against another, over the model's direction field where that can be drawn."""

import json
from dataclasses import replace

import numpy as np
import xarray
from matplotlib.axes import Axes

from sweep.model.model import Model

from . import gaps, labels, style
from .direction_field import draw_direction_field, trusted_model
from .lines import DASHES, family, show_legend
from .slices import is_series, variables_named
from .style import LegendEntry
from .view import View


def phase(ax: Axes, view: View) -> None:
    pair = _two_series(view)
    across, up = pair
    by = _family_dim(replace(view, names=pair))
    cube = view.cut(ax, pair, ["time", by], in_order=["time"])

    members = list(family(ax, cube, by))
    entries = []
    unknown = 0
    for member in members:
        xs = member.cube[across].values
        ys = member.cube[up].values
        # A hollow marker at the start, and a filled one at the end.
        (line,) = ax.plot(xs, ys, color=member.colour, linestyle=DASHES[member.round], linewidth=member.width or 1.3)
        line.set(marker="o", markevery=[0], markerfacecolor="white")
        ax.plot(xs[-1:], ys[-1:], "o", color=member.colour)
        has_failed = gaps.FAILED in gaps.gaps_in(member.cube, member.cube[across])
        unknown += int(np.count_nonzero(~np.isfinite(xs) | ~np.isfinite(ys)))
        if member.label:
            entries.append(LegendEntry(line, member.label + (" (failed)" if has_failed else "")))
        elif has_failed:
            style.tell(ax, "a run failed")
    if unknown:
        style.tell(ax, f"{unknown:,} points have no finite value")
    if view.log:
        style.tell(ax, "the scales of a phase portrait are linear")
    ax.set(xlabel=labels.output_label(cube[across]), ylabel=labels.output_label(cube[up]))

    note = "○ start, ● end"
    model = trusted_model(view)
    last_run = members[-1].cube
    if model is None:
        note += "; --model adds the direction field"
    elif model.events and model.equations.set_parameters:
        note += "; no direction field, since events change the parameters"
    elif _share_one_field(view, model, cube, by) and np.isfinite(last_run[across].values).all():
        if draw_direction_field(ax, model, last_run, pair):
            note += "; arrows with the other states as they end"
        else:
            note += "; a direction field needs every state's series or final value"
    show_legend(ax, cube, by, entries)
    style.finish(ax, cube[across], view.whole_dims, note, output_axis=None)


def _two_series(view: View) -> list[str]:
    """The series for the two axes: those that `--x` and `--y` name, then those that are shown, then any."""
    series = [str(name) for name in view.cube.data_vars if is_series(view.cube[name])]
    asked = variables_named(view.cube, view.x) + variables_named(view.cube, view.y)
    shown = [name for name in view.names if name in series]
    pair = list(dict.fromkeys(asked + shown + series))[:2]
    if len(pair) < 2 or not set(pair) <= set(series) or "time" not in view.cube.dims:
        raise view.unsuitable("phase", "two series")
    return pair


def dims_of_phase(view: View) -> list[str | None]:
    """Those that one panel shows."""
    return ["time", _family_dim(replace(view, names=_two_series(view)))]


def _family_dim(view: View) -> str | None:
    """The dimension that tells the curves apart. One that may change only the start is preferred."""
    varying = view.varying_dims("time")
    for dim in varying:
        if dim in ("scenario", "row") or dim.startswith("initial_"):
            return dim
    return next(iter(view.groups("time") + varying), None)


def _share_one_field(view: View, model: Model, cube: xarray.Dataset, by: str | None) -> bool:
    """Whether all curves follow the same equations at all times, and differ at most in where they start."""
    if "experiment" not in cube.attrs:
        return False
    experiment = json.loads(cube.attrs["experiment"])
    if "changes" in experiment or "sample" in view.whole_dims:
        return False

    def is_only_a_start(label: str) -> bool:
        """The field may read a starting value that the model declares as a parameter."""
        return label.startswith("initial_") and label.partition("[")[0] not in model.parameters

    for name in experiment.get("derived", {}):  # a parameter may be derived from a starting value
        may_differ = name in cube and by in cube[name].dims and not is_only_a_start(name)
        if may_differ and (cube[name] != cube[name].isel({by: 0})).any():
            return False
    for name, coordinate in cube.coords.items():
        only_names_curves = name in ("scenario", "row", "row_label")
        if by in coordinate.dims and not only_names_curves and not is_only_a_start(str(name)):
            return False
    return True
