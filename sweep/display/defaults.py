"""What is drawn when the caller does not say: which outputs, and in which kind of picture.

These rules and their numbers are matters of taste. An output of a kind that they do not name, such as one from a later
version, is treated as an ordinary number: it gets a heat map or curves.
"""

import math
from enum import IntEnum, auto

import xarray

from sweep.base.names import matches

from . import bands, effects, fits, phase, scatter
from .bars import GLOBAL_INDICES, axis_of_indices, global_indices_of
from .bifurcation import axis_of_branches, is_against_R0
from .lines import DASHES, MOST_NAMED
from .slices import holds_numbers, is_series, kind_of, pooled_dim, result_names, subject_of
from .view import OF_INDICES, View, draws_dim, is_group, is_of_cells

# An axis with more values than this is a sweep. One with no more is a few cases to compare.
_FEW_VALUES = 8
_FEW_VALUES_FOR_A_MAP = 4
_MOST_PANELS = 20
_MOST_PANELS_OF_TWO = 48  # of two dimensions together


class _Rank(IntEnum):
    """How telling an output's picture is, the most telling first."""

    overview = auto()
    answer = auto()  # of a search
    check_of_fit = auto()
    headline = auto()
    series_in_a_sweep = auto()  # its picture shows only a few of the cells
    ordinary = auto()
    global_index_over_time = auto()
    local_index = auto()
    regime_strip = auto()
    background = auto()


_RANKS = {
    "optimal": _Rank.answer,
    "fitted": _Rank.answer,
    "peak": _Rank.headline,
    "endemic": _Rank.headline,
    "index": _Rank.local_index,
    "dfe": _Rank.background,
    "unstable_endemic": _Rank.background,
}
_RANKS_IN_A_FIT: dict[str | None, _Rank] = {
    "fit": _Rank.overview,
    "residuals": _Rank.check_of_fit,
    "profile": _Rank.check_of_fit,
}
# These appear within another output's picture, or are only of use as numbers.
_WITHOUT_OWN_PICTURE = (
    "status",
    "solver",
    "convergence",
    "derivative",
    "mean",
    "quantile",
    "dropped",
    "mu",
    "prcc_p",
    "S2",
)
# By kind of picture, the kind of output that it shows best.
_BEST_SHOWN = {
    "regime": "regime",
    "bifurcation": "endemic",
    "tornado": "index",
    "phase": "series",
    "curves": "series",
    "bands": "series",
    "pairs": "draws",
}


def telling_outputs(cube: xarray.Dataset) -> list[str]:
    """The variables that are worth a picture each, the most telling first."""
    longest_axis = 1
    if "status" in cube:
        longest_axis = max(cube["status"].shape, default=1)

    ranks = {}
    for name in map(str, cube.data_vars):
        rank = _rank(cube, cube[name], longest_axis)
        if rank is not None:
            ranks[name] = rank
    return sorted(ranks, key=ranks.__getitem__)


def _rank(cube: xarray.Dataset, variable: xarray.DataArray, longest_axis: int) -> _Rank | None:
    """None for a variable that gets no picture of its own. `longest_axis` is that of the cube's cells."""
    if fits.is_part_of_fit(variable):
        return _RANKS_IN_A_FIT.get(fits.picture_of(cube, str(variable.name)))
    kind = kind_of(variable)
    if kind in _WITHOUT_OWN_PICTURE or kind.endswith("_conf") or variable.name == "status":
        return None
    if "sweep_subject" in variable.attrs and "sweep_kind" not in variable.attrs:
        return None  # a derived value that is only recorded
    if kind == "draws":  # one picture shows those of all parameters
        first = next(name for name, other in cube.data_vars.items() if kind_of(other) == "draws")
        return _Rank.check_of_fit if variable.name == first else None
    if kind in GLOBAL_INDICES:
        # The picture of a single number shows its global indices. That of a series shows bands, so it gets a second.
        ranking_kind = next(iter(global_indices_of(cube, subject_of(variable))), None)
        if "time" in variable.dims and kind == ranking_kind:
            return _Rank.global_index_over_time
        return None
    if kind in ("index", "regime") and pooled_dim(cube, str(variable.name)):
        return None
    if longest_axis == 1 and variable.ndim == 0 and kind != "index" and not is_series(variable):
        return None  # a lone number

    if is_series(variable):
        return _Rank.series_in_a_sweep if longest_axis > _FEW_VALUES else _Rank.overview
    if kind == "regime":
        return _Rank.overview if variable.ndim > 1 else _Rank.regime_strip
    return _RANKS.get(kind, _Rank.ordinary)


def default_outputs(cube: xarray.Dataset, picture: str | None) -> list[str]:
    """The most telling output that suits this kind of picture.

    The series of a single cell are shown together, and so are the columns or the parameters of a fit.
    """
    ranked = telling_outputs(cube) or result_names(cube)
    suitable = [name for name in ranked if _suits(cube, name, picture)]
    best = (suitable or ranked)[0]
    of_fit = fits.picture_of(cube, best)
    if of_fit is not None:
        return fits.names_for(cube, of_fit)
    if is_series(cube[best]) and cube[best].dims == ("time",):
        return [name for name in ranked if _can_share_axes(cube[name], cube[best])]
    return [best]


def _suits(cube: xarray.Dataset, name: str, picture: str | None) -> bool:
    variable = cube[name]
    if picture is None:
        return True
    if fits.is_part_of_fit(variable):
        return fits.picture_of(cube, name) == picture
    if picture in ("heatmap", "bars", "scatter", "effect"):
        return not is_series(variable) and kind_of(variable) != "regime"
    return kind_of(variable) == _BEST_SHOWN.get(picture)


def _can_share_axes(variable: xarray.DataArray, series: xarray.DataArray) -> bool:
    """Rt stays apart: it has the same unit as a share of the population, but is on another scale."""
    has_same_unit = variable.attrs.get("units") == series.attrs.get("units")
    only_one_is_rt = (variable.name == "Rt") != (series.name == "Rt")
    return variable.dims == series.dims and has_same_unit and not only_one_is_rt


def default_picture(view: View) -> str:
    """The kind of picture that suits the view's first output."""
    of_fit = fits.picture_of(view.cube, view.names[0])
    if of_fit is not None:
        return of_fit
    kind = kind_of(view.first)
    dims = view.first.dims
    if kind == "draws":
        return "pairs"
    if kind in GLOBAL_INDICES and "factor" in dims and global_indices_of(view.cube, subject_of(view.first)):
        return "bars"
    if view.x and not matches(view.x, view.dims) and matches(view.x, scatter.columns_of(view.first)):
        return "scatter"
    pooled = pooled_dim(view.cube, view.names[0])
    if pooled is None and view.first.sizes.get("row", 0) > MOST_NAMED:
        pooled = "row"
    shows_each_row = pooled in (view.x, view.y) or kind == "regime"
    if pooled and not shows_each_row and kind not in ("index", "derivative"):
        return _picture_of_sample(view)
    if kind == "quantile" and "quantile" in dims:
        return "bands"
    if "parameter" in dims and view.x is None:
        return "curves" if "time" in dims else "tornado"
    return _picture_of_grid(view)


def _picture_of_sample(view: View) -> str:
    name = view.names[0]
    # Draws are swept for an output's spread under each policy, and not for what drives it.
    compares_policies = "row" in view.first.dims and bool(view.varying_dims("row"))
    has_indices = "factor" in view.cube.dims and bool(global_indices_of(view.cube, name))
    if has_indices and not is_series(view.first) and not compares_policies:
        return "bars"
    pooled = draws_dim(view.first)
    is_one_number = not view.varying_dims(pooled)
    if is_one_number and f"{name}_quantile" not in view.cube and scatter.columns_of(view.first):
        return "scatter"
    return "curves" if "flag_values" in view.first.attrs or "quantile" in view.first.dims else "bands"


def _picture_of_grid(view: View) -> str:
    varying = view.varying_dims()
    if view.names[0] == "regime" and varying:
        return "regime"

    lengths = []  # of the axes that measure something
    for dim in view.varying_dims("row", "sample"):
        if holds_numbers(view.cube[dim]) and not is_group(view.cube, dim):
            lengths.append(view.cube.sizes[dim])

    is_one_sweep = len(lengths) == 1 and lengths[0] > _FEW_VALUES
    if kind_of(view.first) == "endemic" and (is_one_sweep or is_against_R0(view)):
        return "bifurcation"

    if "time" in view.first.dims or len(view.names) > 1:
        return "curves"
    long_axes = sum(length > _FEW_VALUES_FOR_A_MAP for length in lengths)
    has_both_axes_named = bool(view.x and view.y)
    if long_axes >= 2 or (len(lengths) >= 2 and has_both_axes_named):
        return "heatmap"
    return "curves"


def prepared(view: View, picture: str) -> View:
    """The view as that kind of picture needs it, before it is cut into panels."""
    if picture in fits.PICTURES:
        return fits.with_subjects(view, picture)
    return scatter.with_factors(view) if picture == "scatter" else view


def default_panels(view: View, picture: str) -> list[str]:
    """Up to two dimensions that get panels, since the picture would otherwise show only one of their groups."""
    if picture == "pairs":
        return []
    shown = _dims_in_one_panel(view, picture)
    groups = sorted(view.groups(*shown), key=view.cube.sizes.__getitem__, reverse=True)
    if picture == "scatter" and view.cube.sizes["factor"] > 1:
        groups.insert(0, "factor")
    groups = fits.dims_of_subjects(view) + groups

    panels: list[str] = []
    for dim in groups[:2]:
        if not panels or math.prod(view.cube.sizes[each] for each in [*panels, dim]) <= _MOST_PANELS_OF_TWO:
            panels.append(dim)
    return sorted(panels, key=view.cube.sizes.__getitem__)  # a page has room for more rows than columns


def _dims_in_one_panel(view: View, picture: str) -> list[str | None]:
    if picture == "curves":
        x = view.x_dim_or_time()
        return [x, _family_beside_panels(view, x, view.family_dim(x), MOST_NAMED)]
    if picture == "bands":
        x, by = bands.axes_of_bands(view)
        pooled = "sample" if "sample" in view.cube.dims else "row"
        return [pooled, x, _family_beside_panels(view, x, by, bands.MOST_SETS, pooled)]
    if picture in ("heatmap", "regime"):
        x = view.x_dim()
        return [x, view.y_dim(x)]
    if picture == "bars":
        is_pooled_over_rows = "sample" not in view.cube.dims and kind_of(view.first) not in GLOBAL_INDICES
        return ["factor", axis_of_indices(view), "row" if is_pooled_over_rows else None]
    if picture == "effect":
        return [*effects.axes_of_effect(view), *(dim for dim in view.dims if is_of_cells(view.cube, dim))]
    if picture == "scatter":
        return [draws_dim(view.first)]
    if picture == "bifurcation":
        return [axis_of_branches(view)]
    if picture == "phase":
        return phase.dims_of_phase(view)
    return ["parameter"]  # of a tornado. The pictures of a fit show no group at all


def _family_beside_panels(
    view: View, x: str | None, by: str | None, most: int, pooled: str | None = None
) -> str | None:
    """The family's dimension `by`, or None if its groups had better be panels too.

    They had if they are more than `most`, or if that leaves the family to a measure which would otherwise be cut.
    """
    groups = view.groups(x, pooled)
    if view.y or by not in groups or by in OF_INDICES:
        return by
    sizes = [view.cube.sizes[dim] for dim in groups]
    all_fit = len(groups) <= 2 and max(sizes) <= _MOST_PANELS and math.prod(sizes) <= _MOST_PANELS_OF_TWO
    has_measure = len(view.varying_dims(x, pooled, "quantile")) > len(groups)
    is_crowded = view.cube.sizes[by] > most or len(view.names) > len(DASHES)
    return None if all_fit and (has_measure or is_crowded) else by
