"""The objective and the constraints of some cells, over the unit box and scaled to about unit size."""

from typing import NamedTuple

import numpy as np

from sweep.base.status import Status
from sweep.evaluator import Arrays, Evaluator
from sweep.experiment.optimization import Optimization
from sweep.experiment.search import Free

from ..optimiser import Trial
from ..optimiser.trial import violation_of
from . import terms

# A constraint counts as met within this share of its limit, which is the accuracy that is promised for a peak.
SLACK = 1e-5

_WIDE = 1000  # a positive range whose ends are this many times apart is searched by its logarithm
_LEAST_SPREAD = 1e-3  # of an objective, as a share of its size
_DIFFERENCE = 1e-4  # the step, in the unit box, for a slope where the model has no derivative
_UNSOLVED = (Status.search_failed, Status.step_limit, Status.diverged)


class Box:
    """Maps the unit box to the ranges of the free parameters."""

    def __init__(self, free: list[Free]) -> None:
        self._low = np.array([each.low for each in free])
        self._high = np.array([each.high for each in free])
        self._is_wide = (self._low > 0) & (self._high >= _WIDE * self._low)
        ratio = np.divide(self._high, self._low, out=np.ones(len(free)), where=self._is_wide)
        self._growth = np.log(ratio)

    def values(self, x: np.ndarray) -> np.ndarray:
        values = self._low + x * (self._high - self._low)
        if self._is_wide.any():
            values = np.where(self._is_wide, self._low * np.exp(x * self._growth), values)
        return np.where(x < 1, np.minimum(values, self._high), self._high)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Of each value, to its own coordinate."""
        return np.where(self._is_wide, values * self._growth, self._high - self._low)


class Heights(NamedTuple):
    """Scaled, and infinite at a point that has no answer. Lower is better, also if the objective is maximised."""

    value: np.ndarray
    violation: np.ndarray

    def with_slack(self) -> "Heights":
        """With no violation where the constraints count as met."""
        return Heights(self.value, np.where(self.violation <= SLACK, 0, self.violation))

    def order(self) -> np.ndarray:
        """Along the last axis, from the best: those that meet the constraints by value, then others by violation."""
        return np.lexsort(self.with_slack())


class _Raw(NamedTuple):
    """In the user's units. The columns are the objective, and then the excess of each constraint over its limit.

    values: (point, column). slopes: (point, column, free). limits: (point, constraint). status: (point,).
    """

    values: np.ndarray
    slopes: np.ndarray
    limits: np.ndarray
    status: np.ndarray


class Landscape:
    """It solves each cell at the points of the screen, and takes its scales from those. `cells` index `rows`.

    screened: (cell, point).
    has_gaps: for each cell, whether a solver gave up at one of those points.
    status: for each cell, the mildest among them.
    """

    def __init__(
        self, search: Optimization, plain: Evaluator, sloped: Evaluator, rows: np.ndarray, screen: np.ndarray
    ) -> None:
        self._search = search
        self._plain = plain
        self._sloped = sloped
        self._rows = rows
        self.box = Box(search.free)

        shape = (len(rows), len(screen))
        raw = self._raw(np.repeat(np.arange(len(rows)), len(screen)), np.tile(screen, (len(rows), 1)))
        values = raw.values.reshape(*shape, -1)
        self._scales = _scales(values, raw.limits.reshape(*shape, len(search.constraints)))
        self.screened = _heights(values / self._scales[:, None, :])
        self.has_gaps = np.isin(raw.status, _UNSOLVED).reshape(shape).any(axis=1)
        self.status = raw.status.reshape(shape).min(axis=1)

    def heights(self, cells: np.ndarray, x: np.ndarray) -> Heights:
        """x: (cell, point, free)."""
        count, points, size = x.shape
        values = self._raw(np.repeat(cells, points), x.reshape(-1, size)).values
        return _heights(values.reshape(count, points, values.shape[1]) / self._scales[cells, None, :])

    def objective(self, cells: np.ndarray, value: np.ndarray) -> np.ndarray:
        """A scaled value in the user's units and sign."""
        return value * self._scales[cells, 0] * (-1 if self._search.maximizes else 1)

    def trial(self, cells: np.ndarray, x: np.ndarray) -> Trial:
        """For the optimiser. x: (cell, free)."""
        values, slopes, _, _ = self._raw(cells, x, with_slopes=True)
        lacks_slope = np.isfinite(values).all(axis=1) & ~np.isfinite(slopes).all(axis=(1, 2))
        if lacks_slope.any():
            slopes[lacks_slope] = self._differences(cells[lacks_slope], x[lacks_slope])
        values = values / self._scales[cells]
        slopes = slopes / self._scales[cells, :, None]
        return Trial(values[:, 0], slopes[:, 0], constraints=values[:, 1:], jacobian=slopes[:, 1:])

    def _differences(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Slopes from a step towards the middle of the box."""
        count, size = x.shape
        steps = np.where(x < 0.5, _DIFFERENCE, -_DIFFERENCE)
        points = x[:, None, :] + np.vstack([np.zeros(size), np.eye(size)]) * steps[:, None, :]
        values = self._raw(np.repeat(cells, size + 1), points.reshape(-1, size)).values.reshape(count, size + 1, -1)
        return (values[:, 1:] - values[:, :1]).swapaxes(1, 2) / steps[:, None, :]

    def _raw(self, cells: np.ndarray, x: np.ndarray, with_slopes: bool = False) -> _Raw:
        search = self._search
        free = self.box.values(x)
        inputs = np.hstack([self._rows[cells], free])
        results = (self._sloped if with_slopes else self._plain).evaluate(inputs)
        _fill_in(results, search.stand_ins)
        size = x.shape[1] if with_slopes else 0

        values = np.empty((len(x), 1 + len(search.constraints)))
        slopes = np.empty((*values.shape, size))
        limits = np.empty((len(x), len(search.constraints)))
        values[:, 0], slopes[:, 0] = terms.evaluate(search.objective, inputs, results, size)
        signs = [-1 if search.maximizes else 1]
        with np.errstate(invalid="ignore"):
            for number, constraint in enumerate(search.constraints):
                quantity, slope = terms.evaluate(constraint.quantity, inputs, results, size)
                limits[:, number], slope_of_limit = terms.evaluate(constraint.limit, inputs, results, size)
                values[:, number + 1] = quantity - limits[:, number]
                slopes[:, number + 1] = slope - slope_of_limit
                signs.append(1 if constraint.is_max else -1)

        values *= signs
        values[~np.isfinite(values).all(axis=1) | (results["status"] == Status.no_derived_value)] = np.nan
        if with_slopes:
            slopes *= np.array(signs)[:, None] * self.box.slopes(free)[:, None, :]
        return _Raw(values, slopes, limits, results["status"])


def _fill_in(results: Arrays, stand_ins: dict[str, str]) -> None:
    """Puts the disease-free values, with their derivatives, where there is no endemic state."""
    dies_out = results["status"] == Status.no_endemic_state
    for name, stand_in in stand_ins.items():
        for suffix in ("", "_derivative"):
            if name + suffix in results:
                results[name + suffix] = results[name + suffix].copy()
                results[name + suffix][dies_out] = results[stand_in + suffix][dies_out]


def _heights(values: np.ndarray) -> Heights:
    has_answer = np.isfinite(values[..., 0])
    violation = violation_of(values[..., 1:])
    return Heights(np.where(has_answer, values[..., 0], np.inf), np.where(has_answer, violation, np.inf))


def _scales(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """(cell, column), from (cell, point, column): the objective's spread, and the size of each limit.

    Medians keep out the huge values that a formula may have at the end of a range.
    """
    objective = values[:, :, 0]
    middle = _median(objective)
    lowest = np.fmin.reduce(objective, axis=1)
    spread = np.minimum(np.fmax.reduce(objective, axis=1) - lowest, np.maximum(np.abs(middle), middle - lowest))
    scales = np.column_stack([np.maximum(spread, _LEAST_SPREAD * np.abs(middle)), _median(np.abs(limits))])

    for fallback in (_median(np.abs(values)), np.fmax.reduce(np.abs(values), axis=1), 1.0):  # as for a limit of 0
        scales = np.where((scales > 0) & np.isfinite(scales), scales, fallback)
    return scales


def _median(values: np.ndarray) -> np.ndarray:
    """Along the second axis, of those that are not NaN. NumPy's own is slow for short rows, and warns."""
    middle = np.count_nonzero(~np.isnan(values), axis=1, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=1), middle, axis=1)[:, 0]
