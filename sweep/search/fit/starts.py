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
    owners = np.repeat(np.arange(count), len(tried))
    values = np.tile(tried, (count, 1))
    heights = np.empty(len(owners))
    statuses = np.empty(len(owners), np.int8)
    for batch in surface.batches(len(owners)):
        cells = surface.cells[owners[batch]]
        expected, statuses[batch] = likelihood.expected(surface.rows[owners[batch]], cells, values[batch])
        expected = _with_rough_spreads(likelihood.fit, cells, expected, values[batch])
        heights[batch] = likelihood.scored(cells, expected, statuses[batch], information=False).log_likelihood

    order = np.argsort(-heights.reshape(count, -1), axis=1, kind="stable")  # NaN comes last
    chosen = order[:, : likelihood.fit.starts] + len(tried) * np.arange(count)[:, None]
    return surface.scale.unit(values[chosen]), statuses.reshape(count, -1).min(axis=1)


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
