"""The arithmetic behind the findings, on plain arrays in which NaN stands for no value."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..spread import quantiles_of_rows
from ..style import ROUND_OFF

# Of an output's range: a smaller difference counts as none, since the solver's error may be as large.
LEVEL = 1e-5


class Steps(NamedTuple):
    """How many steps between neighbours along an axis go up, go down and stay level."""

    up: int
    down: int
    level: int


class Variance(NamedTuple):
    """Shares of the variance: that of all axes' separate effects, and what each pair of axes adds to those."""

    separate: float
    pairs: dict[tuple[int, int], float]


def present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def is_constant(values: np.ndarray) -> bool:
    """Whether the values, of which there must be one, differ by round-off at most."""
    low, high = np.nanmin(values), np.nanmax(values)
    return bool(high - low <= ROUND_OFF * max(abs(low), abs(high)))


def least_difference(values: np.ndarray) -> float:
    """Two of these values that differ by no more count as equal."""
    low, high = np.nanmin(values), np.nanmax(values)
    return float(max(LEVEL * (high - low), ROUND_OFF * max(abs(low), abs(high))))


def by_position(values: np.ndarray, axis: int) -> np.ndarray:
    """As (position along the axis, combination of all other axes)."""
    return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)


def quantiles(rows: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """As (row, level), with NaN for a row without values."""
    return quantiles_of_rows(rows, levels).T


def medians_by_pair(values: np.ndarray, first: int, second: int) -> np.ndarray:
    """Over all other axes, as a flat array."""
    rows = np.moveaxis(values, (first, second), (0, 1)).reshape(values.shape[first] * values.shape[second], -1)
    return quantiles(rows, [0.5])[:, 0]


def swing(values: np.ndarray, axis: int) -> float:
    """The highest less the lowest value along the axis, averaged over the others. NaN if no line has two values."""
    spans = np.fmax.reduce(values, axis) - np.fmin.reduce(values, axis)
    can_compare = (~np.isnan(values)).sum(axis) >= 2
    if not can_compare.any():
        return np.nan
    return float(np.mean(spans, where=can_compare))


def steps(values: np.ndarray, axis: int, least: float) -> Steps:
    """Between each value and the next one along the axis that exists, so a gap hides no turn."""
    lines = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
    exists = ~np.isnan(lines)
    if exists.all():
        changes = np.diff(values, axis=axis)
    else:
        line_numbers = np.nonzero(exists)[0]
        changes = np.diff(lines[exists])[np.diff(line_numbers) == 0]
    up = int((changes > least).sum())
    down = int((changes < -least).sum())
    return Steps(up, down, changes.size - up - down)


def step_sizes(values: np.ndarray, axis: int, least: float) -> np.ndarray:
    """For each step along the axis, its size summed over the lines that have no gap. A level one counts as 0."""
    rows = by_position(values, axis)
    sizes = abs(np.diff(rows[:, ~np.isnan(rows).any(axis=0)], axis=0))
    return sizes.sum(axis=1, where=sizes > least)


def variance_shares(values: np.ndarray, axes: Sequence[int]) -> Variance:
    """The analysis of variance of a full factorial design, so no value may be NaN, and not all may be equal."""
    centred = values - values.mean()
    centred /= abs(centred).max()  # or else the squares of tiny values would vanish
    total = np.mean(centred**2)

    def share_of_means(*kept: int) -> float:
        others = tuple(axis for axis in range(values.ndim) if axis not in kept)
        return float(np.mean(centred.mean(axis=others) ** 2) / total)

    alone = {axis: share_of_means(axis) for axis in axes}
    pairs = {}
    for first, second in itertools.combinations(axes, 2):
        pairs[first, second] = share_of_means(first, second) - alone[first] - alone[second]
    return Variance(sum(alone.values()), pairs)


def rank_correlations(rows: np.ndarray, factors: Sequence[np.ndarray]) -> list[float]:
    """Spearman's, of all values in (draw, anything) with each factor's value in their draw. NaN for a constant."""
    exists = ~np.isnan(rows)
    counts = exists.sum(axis=1)
    of_values = _centred_ranks(rows[exists], np.ones(counts.sum()))
    correlations = []
    for factor in factors:
        of_factor = np.repeat(_centred_ranks(factor, counts), counts)
        scale = np.linalg.norm(of_values) * np.linalg.norm(of_factor)
        correlations.append(float(of_values @ of_factor / scale) if scale else np.nan)
    return correlations


def _centred_ranks(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each value's rank less the mean rank, if it occurs `counts` times. Equal values share their mean rank."""
    _, distinct = np.unique(values, return_inverse=True)
    ties = np.bincount(distinct, counts)
    return (np.cumsum(ties) - ties / 2 - ties.sum() / 2)[distinct]
