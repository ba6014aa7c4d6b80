"""Where the climbs begin: in each cell, at the likeliest of some points that are spread over the ranges."""

import math

import numpy as np
from scipy.stats import qmc

from sweep.design.distributions import quantiles
from sweep.experiment.fit.spec import Fit

from .likelihood import Expected
from .noises import NOISES
from .surface import Surface

_CANDIDATES_A_START = 4  # at least; Sobol points come in powers of two


def candidates(fit: Fit) -> np.ndarray:
    """(candidate, factor): values that follow the factors' distributions evenly. All cells try the same."""
    exponent = math.ceil(math.log2(_CANDIDATES_A_START * fit.starts))
    shares = qmc.Sobol(len(fit.factors), seed=fit.seed).random_base2(exponent)
    return np.column_stack([quantiles(factor, column) for factor, column in zip(fit.factors, shares.T, strict=True)])


def likeliest(surface: Surface, tried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts of each cell in the unit cube, as (cell, start, factor), and the mildest status of its solves."""
    likelihood = surface.likelihood
    count = len(surface.cells)
    values = np.repeat(tried[None], count, axis=0)
    heights = np.empty((count, len(tried)))
    statuses = np.empty((count, len(tried)), np.int8)
    for batch in surface.batches(count, points_of_each=len(tried)):
        cells = np.repeat(surface.cells[batch], len(tried))
        expected, status = _at_candidates(surface, batch, tried)
        expected = _with_rough_spreads(likelihood.fit, cells, expected, values[batch].reshape(len(cells), -1))
        scored = likelihood.scored(cells, expected, status, information=False)
        heights[batch] = scored.log_likelihood.reshape(-1, len(tried))
        statuses[batch] = status.reshape(-1, len(tried))

    order = np.argsort(-heights, axis=1, kind="stable")  # NaN comes last
    chosen = np.arange(count)[:, None], order[:, : likelihood.fit.starts]
    return surface.scale.unit(values[chosen]), statuses.min(axis=1)


def _at_candidates(surface: Surface, batch: slice, tried: np.ndarray) -> tuple[list[Expected], np.ndarray]:
    """What `Likelihood.expected` gives for each of these cells at each candidate.

    Cells that differ only in the values of their reports share their solves.
    """
    data = surface.likelihood.fit.data
    rows, cells = surface.rows[batch], surface.cells[batch]
    settings = np.hstack([rows, data.has_row[data.sets_of(cells)]])
    _, distinct, same_as = np.unique(settings, axis=0, return_index=True, return_inverse=True)

    # A candidate's solves lie side by side, since a kernel is quickest where neighbours take the same steps.
    solved = np.tile(distinct, len(tried))
    expected, status = surface.likelihood.expected(rows[solved], cells[solved], np.repeat(tried, len(distinct), axis=0))
    points = (same_as.reshape(-1, 1) + len(distinct) * np.arange(len(tried))).ravel()
    return [of_column.take(points) for of_column in expected], status[points]


def _with_rough_spreads(fit: Fit, cells: np.ndarray, expected: list[Expected], values: np.ndarray) -> list[Expected]:
    """Sets each fitted spread to what the residuals suggest, in `values` too. A random one would decide the ranking."""
    sets = fit.data.sets_of(cells)
    expected = list(expected)
    for position, factor in enumerate(fit.factors):
        columns = [column for column, each in enumerate(fit.observations) if each.spread == factor.target]
        if not columns or factor.target in fit.problem.request.directions:
            continue
        spread_from = NOISES[fit.observations[columns[0]].noise].spread_from
        assert spread_from is not None
        with np.errstate(all="ignore"):
            rough = spread_from(fit.data.values[columns[0]][sets], expected[columns[0]].mean)
        values[:, position] = np.where(np.isnan(rough), values[:, position], rough.clip(*factor.extent))
        for column in columns:
            expected[column] = expected[column]._replace(spread=values[:, [position]])
    return expected
