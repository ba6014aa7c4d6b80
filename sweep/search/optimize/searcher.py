"""The search for each cell's optimum, and the verdict on it."""

import math
from dataclasses import replace

import numpy as np

from sweep.base.cores import usable_cores
from sweep.base.status import Optimum, Status
from sweep.evaluator import Evaluator
from sweep.experiment.optimization import Optimization, result_name
from sweep.kernel.forms.choice import is_long

from ..optimiser import Minima, Trial, minimize
from ..searcher import Found, Searcher
from .landscape import SLACK, Heights, Landscape
from .neighbours import Neighbours, is_better
from .screen import Screen

_MOST_SCREENED = 2**18  # points of all the cells that are searched at once, which bounds the memory
_WORK_OF_A_TILE = 2**18  # screened points times the model's states
_ITERATIONS_A_PARAMETER = 60
_MOST_CHECKS = 12


class OptimumSearcher(Searcher):
    def __init__(self, search: Optimization, cells: int, backend: str, device: str) -> None:
        self._search = search
        problem = search.problem
        self._size = len(search.free)
        is_timed = bool(problem.interventions.changes or problem.interventions.pulses or problem.period)
        is_timed |= bool(problem.model.events)
        self._screen = Screen(self._size, is_timed)
        self._neighbours = Neighbours(self._size)

        points = len(self._screen.points)
        general = not is_long(problem, cells * points)
        without_slopes = replace(problem, request=replace(problem.request, differentiated=[], directions=[]))
        self._sloped = Evaluator(problem, backend, device, general)
        self._plain = Evaluator(without_slopes, backend, device, general)
        self.evaluators = [self._sloped, self._plain]

        states = sum(state.value.size for state in problem.model.states.values())
        self.tile = min(math.ceil(_WORK_OF_A_TILE / (points * states)), math.ceil(cells / usable_cores()))

    def find(self, rows: np.ndarray, cells: np.ndarray) -> Found:
        at_once = max(_MOST_SCREENED // len(self._screen.points), 1)
        parts = [self._find(rows[first : first + at_once]) for first in range(0, len(rows), at_once)]
        values, status, objective, optimum = map(np.concatenate, zip(*parts, strict=True))

        results = {"objective": objective, "optimum": optimum}
        for free, column in zip(self._search.free, values.T, strict=True):
            results[result_name(free.target)] = column
        return Found(values, status, {result.name: results[result.name] for result in self._search.results})

    def _find(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's values, status, objective and `Optimum`."""
        landscape = Landscape(self._search, self._plain, self._sloped, rows, self._screen.points)
        x, converged = self._best_of_starts(landscape)
        heights, is_settled, is_flat = self._settle(landscape, x, converged)

        is_found = is_settled & (heights.violation <= SLACK)
        status = np.maximum(landscape.status, Status.search_failed)  # or graver, if that is so at every point
        status[is_settled & ~landscape.has_gaps] = Status.infeasible
        status[is_found] = Status.ok

        cases = [~is_found, landscape.has_gaps, is_flat]
        optimum = np.select(cases, [Optimum.none, Optimum.partly_searched, Optimum.flat], Optimum.distinct)
        values = np.where(is_found[:, None], landscape.box.values(x), np.nan)
        objective = np.where(is_found, landscape.objective(np.arange(len(rows)), heights.value), np.nan)
        return values, status.astype(np.int8), objective, optimum.astype(np.int8)

    def _best_of_starts(self, landscape: Landscape) -> tuple[np.ndarray, np.ndarray]:
        """The best point of each cell, and whether a descent converged there. One that ends worse is undone."""
        chosen, is_used = self._screen.starts(landscape.screened)
        x = self._screen.points[chosen]
        heights = Heights(*(np.take_along_axis(part, chosen, axis=1) for part in landscape.screened))
        converged = np.zeros(chosen.shape, bool)

        cells, starts = np.nonzero(is_used)
        minima = self._descend(landscape, cells, x[is_used])
        is_kept = _is_no_worse(minima, Heights(heights.value[is_used], heights.violation[is_used]))
        kept = cells[is_kept], starts[is_kept]
        x[kept], heights.value[kept], heights.violation[kept], converged[kept] = (part[is_kept] for part in minima)

        best = np.arange(len(x)), heights.order()[:, 0]
        return x[best], converged[best]

    def _descend(self, landscape: Landscape, cells: np.ndarray, start: np.ndarray) -> Minima:
        def objective(problems: np.ndarray, x: np.ndarray) -> Trial:
            return landscape.trial(cells[problems], x)

        return minimize(objective, start, 0, 1, most_iterations=_ITERATIONS_A_PARAMETER * (self._size + 1))

    def _settle(
        self, landscape: Landscape, x: np.ndarray, converged: np.ndarray
    ) -> tuple[Heights, np.ndarray, np.ndarray]:
        """Moves `x` on until no neighbour is better. Returns its heights, whether that came about, and if it is flat.

        With several parameters a descent may stall on a kink. There it is also begun afresh until it gains no more.
        """
        heights = Heights(np.full(len(x), np.inf), np.full(len(x), np.inf))
        is_settled, is_flat = np.zeros((2, len(x)), bool)
        cells = np.flatnonzero(np.isfinite(landscape.screened.value).any(axis=1))
        for _ in range(_MOST_CHECKS):
            if not cells.size:
                break
            checked = self._neighbours.check(landscape, cells, x[cells])
            has_gained = is_better(checked.own.with_slack(), Heights(heights.value[cells], heights.violation[cells]))
            heights.value[cells], heights.violation[cells] = checked.own
            is_flat[cells] = checked.is_flat
            is_settled[cells] = converged[cells] & ~checked.is_beaten & ~(has_gained & (self._size > 1))

            goes_on = ~is_settled[cells]
            cells = cells[goes_on]
            minima = self._descend(landscape, cells, checked.best[goes_on])
            is_kept = _is_no_worse(minima, Heights(heights.value[cells], heights.violation[cells]))
            x[cells[is_kept]] = minima.x[is_kept]
            converged[cells[is_kept]] = minima.converged[is_kept]

            is_left_behind = ~is_kept & checked.is_beaten[goes_on]
            x[cells[is_left_behind]] = checked.best[goes_on][is_left_behind]
            converged[cells[is_left_behind]] = False
        return heights, is_settled & np.isfinite(heights.value), is_flat


def _is_no_worse(minima: Minima, before: Heights) -> np.ndarray:
    after = Heights(minima.value, minima.violation)
    return np.isfinite(minima.value) & ~is_better(before.with_slack(), after)
