"""Why a value cannot be drawn. Each reason has its own words and colour, so that none passes for another."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray
from matplotlib.axes import Axes

from sweep.base.status import Status

from . import style
from .slices import kind_of
from .style import LegendEntry


class Gap(NamedTuple):
    """colour: on a map. marker: on the edge of a picture of curves; a gap without one is told in words."""

    label: str
    colour: str
    marker: str = ""


FAILED = Gap("failed", style.FAILED, "x")
INFEASIBLE = Gap("infeasible", "#999999", "s")
ABOVE_ALL = Gap("+∞", "#FF8C00", "^")
BELOW_ALL = Gap("−∞", "#7F00FF", "v")
MASKED = Gap("masked", "#FFFFFF")
NO_ENDEMIC_STATE = Gap("no endemic state", "#E8DFD0")
NO_VALUE = Gap("no value", style.MISSING)
NOT_POSITIVE = Gap("zero or negative", "#F4C7AB")
GRAVEST_FIRST = (FAILED, INFEASIBLE, ABOVE_ALL, BELOW_ALL, MASKED, NO_ENDEMIC_STATE, NO_VALUE, NOT_POSITIVE)

_IN_WORDS = {
    FAILED: "in failed cells",
    INFEASIBLE: "in infeasible cells",
    ABOVE_ALL: "at +∞",
    BELOW_ALL: "at −∞",
    MASKED: "masked",
    NO_VALUE: "missing (NaN)",
    NO_ENDEMIC_STATE: "missing, as there is no endemic state",
    NOT_POSITIVE: "zero or negative, and so off the log scale",
}


def status_of(cube: xarray.Dataset, variable: xarray.DataArray) -> np.ndarray:
    """The status of each value's cell, or NaN where xarray has masked it. Values that pool cells count as `ok`."""
    if "status" not in cube or not set(cube["status"].dims) <= set(variable.dims):
        return np.zeros(variable.shape, np.int8)
    return cube["status"].variable.set_dims(dict(variable.sizes)).transpose(*variable.dims).values


def gaps_in(cube: xarray.Dataset, variable: xarray.DataArray, log: bool = False) -> dict[Gap, np.ndarray]:
    """Where each kind of gap is, for those that occur. A value has at most one, and a failure goes before the rest."""
    values = variable.values
    status = status_of(cube, variable)
    is_nan = np.isnan(values)
    candidates = {
        FAILED: (status > Status.no_endemic_state) & (status != Status.infeasible),
        INFEASIBLE: is_nan & (status == Status.infeasible),
        MASKED: is_nan & np.isnan(status),
        NO_ENDEMIC_STATE: is_nan & (status == Status.no_endemic_state) & ("endemic" in kind_of(variable)),
        NO_VALUE: is_nan,
        ABOVE_ALL: values == np.inf,
        BELOW_ALL: values == -np.inf,
        NOT_POSITIVE: (values <= 0) & log,
    }
    found = {}
    is_explained = np.zeros(values.shape, bool)
    for gap, applies in candidates.items():
        if (applies & ~is_explained).any():
            found[gap] = applies & ~is_explained
            is_explained |= applies
    return found


def tell_count(ax: Axes, gap: Gap, count: int) -> None:
    if count:
        values_are = "value is" if count == 1 else "values are"
        style.tell(ax, f"{count:,} {values_are} {_IN_WORDS[gap]}")


def tell_not_positive(ax: Axes, values: np.ndarray) -> None:
    """For values that are drawn on a log scale."""
    tell_count(ax, NOT_POSITIVE, int(np.count_nonzero(values <= 0)))


def value_text(cube: xarray.Dataset, variable: xarray.DataArray, number_format: str) -> list[str]:
    """Each value as it is written beside its bar. One that is not finite gets the reason."""
    texts = np.array([format(value, number_format) for value in np.ravel(variable.values)], object)
    for gap, is_in_gap in gaps_in(cube, variable).items():
        texts[np.ravel(is_in_gap & ~np.isfinite(variable.values))] = gap.label
    return list(texts)


class GapsOfCurves:
    """Collects the gaps of several curves, and then shows them all at once."""

    def __init__(self) -> None:
        self._xs: dict[Gap, list[np.ndarray]] = {}
        self._counts: Counter[Gap] = Counter()

    def add(self, xs: np.ndarray, gaps: dict[Gap, np.ndarray]) -> None:
        for gap, is_in_gap in gaps.items():
            self._counts[gap] += int(is_in_gap.sum())
            if gap.marker:
                self._xs.setdefault(gap, []).append(xs[is_in_gap])

    def show(self, ax: Axes) -> list[LegendEntry]:
        """Puts marks on the edge of the axes, tells of the other gaps, and returns the marks' entries."""
        entries = []
        for gap, count in self._counts.items():
            if not gap.marker:
                tell_count(ax, gap, count)
                continue
            xs = np.unique(np.concatenate(self._xs[gap]))
            heights = np.full(len(xs), float(gap is ABOVE_ALL))  # as shares of the axes' height, at any scale
            (marks,) = ax.plot(xs, heights, gap.marker, color=gap.colour, transform=ax.get_xaxis_transform())
            marks.set_clip_on(False)
            entries.append(LegendEntry(marks, gap.label))
        return entries
