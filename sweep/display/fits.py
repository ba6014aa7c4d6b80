"""Pictures of one cell's fit: the data with the fitted curve, the residuals, and a parameter's profile likelihood."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import xarray
from matplotlib.axes import Axes

from sweep.base.errors import InputError
from sweep.base.names import listing

from . import gaps, labels, style
from .style import LegendEntry
from .view import View

_REPORT = "report"
_POINT = "profile_point"
_NORMAL_95 = NormalDist().inv_cdf(0.975)
_PROFILE_95 = _NORMAL_95**2 / 2  # the drop in the log likelihood at the ends of a 95% interval
_GUIDE_COLOUR = "#888888"
_BAND_OPACITY = 0.25

# The dimensions that are made up to give each its panel. With their spaces, they are no name of a model's.
COLUMN = "data column"
_PARAMETER = "fitted parameter"
# By kind of picture: how the names of its variables begin, the dimension that they run along, and that of the panels.
_SHOWN = {
    "fit": ("expected_", _REPORT, COLUMN),
    "residuals": ("residual_", _REPORT, COLUMN),
    "profile": ("profile_", _POINT, _PARAMETER),
}
PICTURES = tuple(_SHOWN)


def is_part_of_fit(variable: xarray.DataArray) -> bool:
    """Whether it runs along the reports or along a profile, and so has no picture but those here."""
    return "sweep_kind" not in variable.attrs and not {_REPORT, _POINT}.isdisjoint(variable.dims)


def picture_of(cube: xarray.Dataset, name: str) -> str | None:
    """The kind of picture that has this variable as its subject, if any."""
    for picture, (prefix, dim, _) in _SHOWN.items():
        if name.startswith(prefix) and dim in cube[name].dims:
            subject = name.removeprefix(prefix)
            if picture == "fit" and not (f"{name}_low" in cube and f"{name}_high" in cube):
                return None
            return picture if f"observed_{subject}" in cube or f"fitted_{subject}" in cube else None
    return None


def names_for(cube: xarray.Dataset, picture: str) -> list[str]:
    """All the variables that this kind of picture can show."""
    return [name for name in map(str, cube.data_vars) if picture_of(cube, name) == picture]


def with_subjects(view: View, picture: str) -> View:
    """The view with a dimension that lists its columns or parameters, so that each can have a panel."""
    prefix, _, among = _SHOWN[picture]
    suitable = names_for(view.cube, picture)
    if not suitable:
        method = " by likelihood" if picture == "profile" else ""
        raise view.unsuitable(picture, f"the `{prefix}` variables of a [fit]{method}")
    others = [name for name in view.names if name not in suitable]
    if others:
        raise InputError(
            f"--kind {picture} cannot show {listing(others)}. Under --show, name any of {listing(suitable)}."
        )
    subjects = [name.removeprefix(prefix) for name in dict.fromkeys(view.names)]
    return replace(view, cube=view.cube.assign_coords({among: np.array(subjects, object)}))


def dims_of_subjects(view: View) -> list[str]:
    """The dimension that `with_subjects` has added, if it needs panels."""
    return [dim for dim in (COLUMN, _PARAMETER) if view.cube.sizes.get(dim, 1) > 1]


def fit(ax: Axes, view: View) -> None:
    cube, column = _cell_for(ax, view, "fit")
    expected = cube[f"expected_{column}"]
    times = _set_up_time(ax, cube)
    has_value = np.isfinite(expected.values)
    colour = style.COLOURS[0]

    (reports,) = ax.plot(times, cube[f"observed_{column}"].values, "o", color="black", markersize=3, zorder=3)
    (curve,) = ax.plot(times[has_value], expected.values[has_value], color=colour, linewidth=1)
    low, high = (cube[f"expected_{column}_{end}"].values[has_value] for end in ("low", "high"))
    band = ax.fill_between(times[has_value], low, high, color=colour, alpha=_BAND_OPACITY, linewidth=0)

    ax.set_ylabel("reports" if _is_among_columns(view) else labels.with_unit(labels.plain(column), expected))
    style.own_scale(ax, column)
    if view.log:
        ax.set_yscale("log", nonpositive="clip")  # so that a band that reaches zero goes on below the axis
        gaps.tell_not_positive(ax, np.array([cube[f"observed_{column}"].values, expected.values]))
    entries = [(reports, "reported"), (curve, "expected"), (band, "95% band of the expected value")]
    style.legend(ax, [LegendEntry(*entry) for entry in entries])
    style.finish(ax, expected, view.whole_dims, note="" if has_value.any() else "the fit failed")


def residuals(ax: Axes, view: View) -> None:
    cube, column = _cell_for(ax, view, "residuals")
    residual = cube[f"residual_{column}"]
    times = _set_up_time(ax, cube)
    usual = ax.axhspan(-_NORMAL_95, _NORMAL_95, color=style.MISSING, linewidth=0)
    ax.axhline(0, color=_GUIDE_COLOUR, linewidth=0.8)
    ax.plot(times, residual.values, "o", color=style.COLOURS[0], markersize=4)

    of_column = "" if _is_among_columns(view) else f" of {labels.plain(column)}"
    ax.set_ylabel(f"residual{of_column} [standard deviations]")
    style.legend(ax, [LegendEntry(usual, "where about 95% lie if the model is right")])
    style.finish(ax, residual, view.whole_dims)


def profile(ax: Axes, view: View) -> None:
    cube, parameter = _cell_for(ax, view, "profile")
    fitted = cube[f"fitted_{parameter}"]
    values = cube[f"profile_{parameter}_at"].values
    drops = cube[f"profile_{parameter}"].values - cube["log_likelihood"].item()
    in_order = [point for point in np.argsort(values) if np.isfinite(values[point])]
    gaps.tell_count(ax, gaps.NO_VALUE, int(np.isnan(drops[in_order]).sum()))
    gaps.tell_count(ax, gaps.BELOW_ALL, int(np.isneginf(drops[in_order]).sum()))

    ax.plot(values[in_order], drops[in_order], "o-", color=style.COLOURS[0], markersize=3)
    limit = ax.axhline(-_PROFILE_95, color=_GUIDE_COLOUR, linestyle="--", linewidth=0.8)
    estimate = ax.axvline(fitted.values.item(), color=style.COLOURS[1], linewidth=0.8)
    ax.set_xlabel(labels.with_unit(labels.symbol(parameter), fitted))
    ax.set_ylabel("log likelihood, less its maximum")
    style.own_scale(ax, parameter)
    style.legend(ax, [LegendEntry(estimate, "estimate"), LegendEntry(limit, "limit of the 95% interval")])
    style.finish(ax, cube[f"profile_{parameter}"], view.whole_dims)


def _cell_for(ax: Axes, view: View, picture: str) -> tuple[xarray.Dataset, str]:
    """The cube at one cell, and the column or the parameter of this panel. The view is one of `with_subjects`."""
    prefix, along, among = _SHOWN[picture]
    subject, *others = np.ravel(view.cube[among].values)
    if others:
        style.tell(ax, f"only 1 of the {len(others) + 1} {among}s is drawn, {labels.plain(subject)}; --show chooses it")
    return view.cut(ax, [prefix + subject], [along]), subject


def _is_among_columns(view: View) -> bool:
    """Whether other panels show other columns, so that the titles name them and the axis cannot."""
    return view.all_panels is not None and view.all_panels.sizes[COLUMN] > 1 and COLUMN not in view.cube.dims


def _set_up_time(ax: Axes, cube: xarray.Dataset) -> np.ndarray:
    times = style.set_up_axis(ax, "x", cube["report_time"])
    ax.set_xlabel(labels.with_unit("time", cube["report_time"]))
    return times
