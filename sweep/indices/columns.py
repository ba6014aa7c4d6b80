"""Applies a method to a block of columns, setting aside those that are constant or have failed runs.

An estimator would turn a constant column's round-off into indices, and one missing run spoils all of a column's. Such
columns get NaN, and are counted so that the user can be told why. If the user asks for it, a column with failed runs is
analysed without the points that they belong to.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .estimators import ESTIMATORS
from .prcc import INSEPARABLE, TURNING
from .study import Estimates, Responses, Study

_REMEMBERED_FAILURES = 100  # a message names only a few
# After dropping, there must be this many more points than factors. It is what PRCC needs, and is asked of all methods.
_SPARE_POINTS = 3


@dataclass
class Troubles:
    """What stood in the way of indices, over all the blocks of one output.

    constant, refused: how many columns do not vary, and how many have no indices because runs failed.
    failed_runs: the numbers of some of those runs.
    turning: the factors along which the output both rises and falls, if the method is misled by that.
    inseparable: the factors that have no PRCC, since they are constant or their ranks follow from the others'.
    """

    constant: int = 0
    refused: int = 0
    failed_runs: set[int] = field(default_factory=set)
    turning: set[str] = field(default_factory=set)
    inseparable: set[str] = field(default_factory=set)


def analyse(study: Study, responses: Responses, resolution: float, troubles: Troubles) -> Estimates:
    """The method's indices for each column, and under "dropped" how many points it lost. It adds to `troubles`.

    A column that varies by less than `resolution` of its size holds only round-off, and counts as constant.
    """
    block = _Block(study, responses, resolution, troubles)
    has_failed = _has_failed(responses)
    is_spoilt = has_failed.any(axis=0)
    if not is_spoilt.all():
        block.estimate(np.flatnonzero(~is_spoilt), runs=slice(None))
    for column in np.flatnonzero(is_spoilt).tolist():  # one by one, since each has lost other runs
        block.drop_or_refuse(column, has_failed[:, column])
    return block.estimates


def _has_failed(responses: Responses) -> np.ndarray:
    """Whether a value, or any of its derivatives, is not finite: (run, column)."""
    if responses.derivatives is None:
        return ~np.isfinite(responses.values)
    return ~np.isfinite(responses.values + responses.derivatives.sum(axis=2))


class _Block:
    """The estimates of one block. They start as NaN, and are filled in for the columns that have some."""

    def __init__(self, study: Study, responses: Responses, resolution: float, troubles: Troubles) -> None:
        self._study = study
        self._responses = responses
        self._resolution = resolution
        self._troubles = troubles

        factors = len(study.sample.names)
        columns = responses.values.shape[1]
        self.estimates: Estimates = {}
        for name in study.index_names:
            is_of_pairs = name not in study.sample.method.indices
            shape = (factors, factors, columns) if is_of_pairs else (factors, columns)
            self.estimates[name] = np.full(shape, np.nan)
        self.estimates["dropped"] = np.zeros(columns)

    def estimate(self, columns: np.ndarray, runs: np.ndarray | slice) -> None:
        """Fills in those of the columns that vary over these runs."""
        # Choosing columns copies the block, so it is done only where some are left out.
        values = self._responses.values[runs]
        if len(columns) < values.shape[1]:
            values = values[:, columns]
        is_constant = _is_constant(values, self._resolution)
        self._troubles.constant += int(is_constant.sum())
        if is_constant.all():
            return
        if is_constant.any():
            columns = columns[~is_constant]
            values = values[:, ~is_constant]

        derivatives = self._responses.derivatives
        if derivatives is not None:
            derivatives = derivatives[runs][:, columns]
        study = replace(self._study, inputs=self._study.inputs[runs])
        estimates = ESTIMATORS[study.sample.method](study, Responses(values, derivatives))

        if TURNING in estimates:
            turns_in_any_column = estimates.pop(TURNING).any(axis=1)
            for factor in np.flatnonzero(turns_in_any_column):
                self._troubles.turning.add(study.sample.names[factor])
        if INSEPARABLE in estimates:
            for factor in np.flatnonzero(estimates.pop(INSEPARABLE)):
                self._troubles.inseparable.add(study.sample.names[factor])
        for name, estimate in estimates.items():
            self.estimates[name][..., columns] = estimate

    def drop_or_refuse(self, column: int, has_failed: np.ndarray) -> None:
        """Deals with a column that has failed runs. A point's runs are used together, and so are dropped together."""
        if len(self._troubles.failed_runs) < _REMEMBERED_FAILURES:
            failed_runs = np.flatnonzero(has_failed)[:_REMEMBERED_FAILURES]
            self._troubles.failed_runs.update(failed_runs.tolist())

        sample = self._study.sample
        if not (self._study.drops_failed_runs and sample.method.can_drop_runs):
            self._troubles.refused += 1
            return
        is_point_lost = has_failed.reshape(-1, sample.runs_per_point).any(axis=1)
        points_left = np.count_nonzero(~is_point_lost)
        if points_left < len(sample.names) + _SPARE_POINTS:
            self._troubles.refused += 1
            return

        self.estimates["dropped"][column] = is_point_lost.sum()
        is_run_kept = np.repeat(~is_point_lost, sample.runs_per_point)
        self.estimate(np.array([column]), is_run_kept)


def _is_constant(values: np.ndarray, resolution: float) -> np.ndarray:
    low = values.min(axis=0)
    high = values.max(axis=0)
    size = np.maximum(abs(low), abs(high))
    return high - low <= resolution * size
