"""`Likelihood`: how well a cell's data are explained by given values of what is fitted.

Every sum runs along the last axis of a contiguous array, so a point's numbers do not depend on those beside it.
"""

from typing import NamedTuple

import numpy as np

from sweep.evaluator import Arrays, Evaluator
from sweep.experiment.fit.spec import Fit, Observation
from sweep.experiment.problem import Quantity
from sweep.experiment.values import base_values
from sweep.kernel.forms.choice import is_long
from sweep.model.targets import Target
from sweep.search.optimiser.algebra import is_finite

from .noises import NOISES

# A noise that needs a positive expected value gets at least this, which is below all that the solver resolves.
_LEAST_EXPECTED = 1e-100
# Roughly how many solves one cell's fit takes, by which the form of the kernel is chosen.
_SOLVES_A_CELL = 1024


class Expected(NamedTuple):
    """What the model expects of one column at some points. Slopes are to the fit's factors.

    mean: (point, report). slopes: (point, factor, report).
    spread: (point, 1). slopes_of_spread: (point, factor), or None if the spread is not moved by the fit.
    """

    mean: np.ndarray
    slopes: np.ndarray
    spread: np.ndarray
    slopes_of_spread: np.ndarray | None

    def take(self, points: np.ndarray) -> "Expected":
        of_spread = None if self.slopes_of_spread is None else self.slopes_of_spread[points]
        mean, slopes = self.mean.take(points, axis=0), self.slopes.take(points, axis=0)
        return Expected(mean, slopes, self.spread[points], of_spread)


class Scored(NamedTuple):
    """log_likelihood: (point,), with all constants. NaN where the solve failed, or gave no derivative.

    gradient: (point, factor). information: Fisher's, (point, factor, factor), if it was asked for.
    expected: for each column of the data.
    status: that of each point's solve.
    """

    log_likelihood: np.ndarray
    gradient: np.ndarray
    information: np.ndarray | None
    expected: list[Expected]
    status: np.ndarray


class Likelihood:
    """`cells` is the size of the whole cube. Any number of threads may call it at once."""

    def __init__(self, fit: Fit, cells: int, backend: str, device: str) -> None:
        self.fit = fit
        problem = fit.problem
        self.evaluator = Evaluator(problem, backend, device, general=not is_long(problem, cells * _SOLVES_A_CELL))
        self._base = base_values(problem.space.targets, problem.space.fixed)
        self._fitted = [factor.target for factor in fit.factors]
        self._directions = [self._fitted.index(target) for target in problem.request.directions]

        # A missing report is replaced by one that every noise can give, and has the weight 0.
        is_reported = ~np.isnan(fit.data.values)
        self._weights = None if is_reported.all() else is_reported.astype(float)
        self._reports = np.where(is_reported, fit.data.values, 1.0)
        self._constants = np.zeros(len(fit.data.has_row))
        for observation, reports, counts in zip(fit.observations, self._reports, is_reported, strict=True):
            self._constants += (NOISES[observation.noise].constant(reports) * counts).sum(axis=-1)

    def at(self, rows: np.ndarray, cells: np.ndarray, values: np.ndarray, information: bool = False) -> Scored:
        """rows: (point, input), without the free ones. cells: (point,), the numbers in the cube, which choose the data.

        values: (point, factor), in the order of `fit.factors`.
        """
        expected, status = self.expected(rows, cells, values)
        return self.scored(cells, expected, status, information)

    def expected(self, rows: np.ndarray, cells: np.ndarray, values: np.ndarray) -> tuple[list[Expected], np.ndarray]:
        """The first half of `at`, which solves the model. The status of each solve comes too."""
        inputs = np.hstack([rows, values[:, : len(self.fit.free)]])
        solved = self.evaluator.evaluate(inputs)
        expected = []
        with np.errstate(all="ignore"):
            for observation in self.fit.observations:
                expected.append(self._expected(observation, solved, inputs, values, cells))
        return expected, solved["status"]

    def scored(self, cells: np.ndarray, expected: list[Expected], status: np.ndarray, information: bool) -> Scored:
        """The second half of `at`, which compares with the data."""
        sets = self.fit.data.sets_of(cells)
        size = len(self._fitted)
        total = self._constants[sets]
        gradient = np.zeros((len(cells), size))
        fisher = np.zeros((len(cells), size, size)) if information else None
        with np.errstate(all="ignore"):
            for column, of_column in enumerate(expected):
                self._add_column(column, sets, of_column, total, gradient, fisher)
        total[~np.isfinite(total) | ~is_finite(gradient)] = np.nan
        return Scored(total, gradient, fisher, expected, status)

    def against_data(self, cells: np.ndarray, expected: list[Expected]) -> Arrays:
        """`expected_C` and `residual_C` for the cube, with `observed_C` if the cells have data of their own."""
        data = self.fit.data
        sets = data.sets_of(cells)
        results = {}
        for observation, values, of_column in zip(self.fit.observations, data.values, expected, strict=True):
            column = observation.column
            residual = NOISES[observation.noise].residual
            results[f"expected_{column}"] = of_column.mean
            with np.errstate(all="ignore"):
                results[f"residual_{column}"] = residual(values[sets], of_column.mean, of_column.spread)
            if data.labels:
                results[f"observed_{column}"] = values[sets]
        return results

    def _add_column(
        self,
        column: int,
        sets: np.ndarray,
        expected: Expected,
        total: np.ndarray,
        gradient: np.ndarray,
        fisher: np.ndarray | None,
    ) -> None:
        """Adds one column's part to the last three arguments."""
        noise = NOISES[self.fit.observations[column].noise]
        terms = noise.terms(self._reports[column].take(sets, axis=0), expected.mean, expected.spread)
        weights = None if self._weights is None else self._weights[column][sets]

        def reported(term: np.ndarray) -> np.ndarray:
            if weights is None:
                return np.broadcast_to(term, expected.mean.shape)
            return term * weights

        total += reported(terms.log_density).sum(axis=-1)
        gradient += (expected.slopes * reported(terms.slope_to_mean)[:, None]).sum(axis=-1)
        if fisher is not None:
            weighted = expected.slopes * reported(terms.information_of_mean)[:, None]
            for factor in range(len(self._fitted)):
                up_to_diagonal = (weighted[:, : factor + 1] * expected.slopes[:, factor, None]).sum(axis=-1)
                fisher[:, factor, : factor + 1] += up_to_diagonal
                fisher[:, :factor, factor] += up_to_diagonal[:, :factor]

        slopes = expected.slopes_of_spread
        if slopes is None or terms.slope_to_spread is None or terms.information_of_spread is None:
            return
        gradient += reported(terms.slope_to_spread).sum(axis=-1)[:, None] * slopes
        if fisher is not None:
            of_spread = np.ascontiguousarray(reported(terms.information_of_spread)).sum(axis=-1)
            fisher += of_spread[:, None, None] * slopes[:, :, None] * slopes[:, None, :]

    def _expected(
        self, observation: Observation, solved: Arrays, inputs: np.ndarray, values: np.ndarray, cells: np.ndarray
    ) -> Expected:
        name = observation.output.name
        element: tuple[slice | int, ...] = (slice(None), slice(None), *observation.element)
        series = np.array(solved[name][element], order="C")
        slopes = np.zeros((len(series), len(self._fitted), series.shape[1]))
        for direction, factor in enumerate(self._directions):
            slopes[:, factor] = solved[f"{name}_derivative"][(*element, direction)]
        if observation.output.kind.name == "new" and not self.fit.data.has_row.all():
            has_row = self.fit.data.has_row[self.fit.data.sets_of(cells)]
            _carry_to_next_row(has_row, series, slopes)

        mean = series
        if observation.share != 1.0:
            share, slopes_of_share = self._quantity(observation.share, solved, inputs, values)
            mean = series * np.where(share < 0, np.nan, share)
            slopes *= share[:, :, None]
            if slopes_of_share is not None:
                slopes += slopes_of_share[:, :, None] * series[:, None]

        if NOISES[observation.noise].is_positive:
            is_too_small = mean < _LEAST_EXPECTED
            if is_too_small.any():
                mean[is_too_small] = _LEAST_EXPECTED
                slopes *= ~is_too_small[:, None]

        spread, slopes_of_spread = self._quantity(observation.spread or 1.0, solved, inputs, values)
        return Expected(mean, slopes, np.where(spread > 0, spread, np.nan), slopes_of_spread)

    def _quantity(
        self, quantity: Quantity, solved: Arrays, inputs: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """A spread or a share at each point, as (point, 1), and its slopes if the fit moves it."""
        space = self.fit.problem.space
        if not isinstance(quantity, Target):
            return np.full((len(values), 1), quantity), None

        slopes = np.zeros(values.shape)
        if quantity in self._fitted:
            factor = self._fitted.index(quantity)
            slopes[:, factor] = 1
            return values[:, [factor]], slopes
        if quantity.name in space.derived.names:
            if self._directions:
                slopes[:, self._directions] = solved[f"{quantity.label}_derivative"]
            return solved[quantity.label][:, None], slopes
        if quantity in space.inputs:
            return inputs[:, [space.inputs.index(quantity)]], None
        return np.full((len(values), 1), self._base[quantity.name][quantity.index or ()]), None


def _carry_to_next_row(has_row: np.ndarray, series: np.ndarray, slopes: np.ndarray) -> None:
    """Makes integrals between all the times into integrals between each point's own rows, in place."""
    for report in range(1, series.shape[1]):
        goes_on = ~has_row[:, report - 1]
        series[goes_on, report] += series[goes_on, report - 1]
        slopes[goes_on, :, report] += slopes[goes_on, :, report - 1]
