"""`MaximumLikelihood`: the best fit of each cell from many starts, with its profiles and its band."""

import math

import numpy as np

from sweep.base.cores import usable_cores
from sweep.base.status import Status
from sweep.evaluator import Arrays
from sweep.experiment.fit.spec import Fit
from sweep.kernel.derived.handover import with_gaps
from sweep.search.optimiser.algebra import dot
from sweep.search.searcher import Found, Searcher

from . import findings, starts
from .likelihood import Likelihood
from .noises import NOISES
from .profiles import END, SAME_HEIGHT, Profiles, profiles
from .surface import CHI_SQUARED, Summits, Surface, covariance

# Python's work for an iteration is shared by a tile's cells. A large model gets fewer, so that its progress is stored.
_MOST_CELLS = 512
_STATES_OF_A_TILE = 4096
_START_TOLERANCE = 1e-4  # as a share of one report's log likelihood
_FINAL_TOLERANCE = 1e-8  # of the log likelihood itself, which is 1e-4 of a standard error
_MOST_RESTARTS = 4  # from a better fit that a profile has come upon


class MaximumLikelihood(Searcher):
    def __init__(self, fit: Fit, cells: int, backend: str, device: str) -> None:
        self._fit = fit
        self._likelihood = Likelihood(fit, cells, backend, device)
        self._candidates = starts.candidates(fit)
        self.evaluators = [self._likelihood.evaluator]
        self.audited = self._likelihood.evaluator
        affordable = math.ceil(_STATES_OF_A_TILE / fit.problem.model.equations.size)
        self.tile = min(_MOST_CELLS, affordable, math.ceil(cells / usable_cores()))

    def find(self, rows: np.ndarray, cells: np.ndarray) -> Found:
        surface = Surface(self._likelihood, rows, cells)
        summits, status = self._from_starts(surface)
        has_fit = np.isfinite(summits.height).any(axis=1)
        status = np.maximum(status, Status.search_failed)
        if not has_fit.any():
            return Found(np.full((len(cells), len(self._fit.free)), np.nan), status, self._nothing(len(cells)))

        surface = Surface(self._likelihood, rows[has_fit], cells[has_fit])
        summits = summits.take(has_fit)
        best, profiled = _best_with_profiles(surface, summits)
        values = surface.scale.values(best.x)
        results, status_of_solve = self._at_estimate(surface, best, values)
        results |= self._of_profiles(surface, best, profiled, summits)

        is_best = best.converged & (profiled.highest <= best.height + SAME_HEIGHT)
        status[has_fit] = np.maximum(status_of_solve, np.where(is_best, Status.ok, Status.search_failed))
        results = {name: with_gaps(array, has_fit) for name, array in results.items()}
        return Found(with_gaps(values[:, : len(self._fit.free)], has_fit), status, results)

    def points_to_audit(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The best that the starts reach, which spares the profiles."""
        surface = Surface(self._likelihood, rows, cells)
        summits, _ = self._from_starts(surface)
        best = _highest(summits)
        values = surface.scale.values(best.x)[:, : len(self._fit.free)]
        return np.where(np.isfinite(best.height)[:, None], values, np.nan)

    def _from_starts(self, surface: Surface) -> tuple[Summits, np.ndarray]:
        """Where each start ends, as (cell, start, ...), and the mildest status of each cell's first solves."""
        x, status = starts.likeliest(surface, self._candidates)
        count, each, size = x.shape
        owners = np.tile(np.arange(count), each)  # starts of one rank are alike, and so are solved side by side
        tolerance = _START_TOLERANCE / self._fit.data.values[:, 0].size
        ended = surface.climb(owners, x.swapaxes(0, 1).reshape(-1, size), np.zeros(len(owners)), tolerance)
        return Summits(*(part.reshape(each, count, *part.shape[1:]).swapaxes(0, 1) for part in ended)), status

    def _nothing(self, count: int) -> Arrays:
        """The results of cells without a fit."""
        sizes = {coordinate.dim: len(coordinate.values) for coordinate in self._fit.coordinates}
        results = {}
        for result in self._fit.results:
            empty = np.zeros((0, *(sizes[dim] for dim in result.dims)), np.int8 if result.flags else float)
            results[result.name] = with_gaps(empty, np.zeros(count, bool))
        return results

    def _at_estimate(self, surface: Surface, best: Summits, values: np.ndarray) -> tuple[Arrays, np.ndarray]:
        """The log likelihood, the expected values with their band by the delta method, and the solve's status."""
        scored = self._likelihood.at(surface.rows, surface.cells, values)
        results = self._likelihood.against_data(surface.cells, scored.expected)
        results["log_likelihood"] = scored.log_likelihood

        slopes = surface.scale.slopes(values)
        covariances = covariance(best.information) * slopes[:, :, None] * slopes[:, None, :]
        for observation, expected in zip(self._fit.observations, scored.expected, strict=True):
            by_report = expected.slopes.swapaxes(1, 2)
            variance = dot(by_report, dot(covariances[:, None], by_report[:, :, None]))
            reach = math.sqrt(CHI_SQUARED) * np.sqrt(np.maximum(variance, 0))
            low, high = expected.mean - reach, expected.mean + reach
            if NOISES[observation.noise].is_positive:
                with np.errstate(over="ignore"):
                    ratio = np.exp(reach / expected.mean)
                low, high = expected.mean / ratio, expected.mean * ratio
            results[f"expected_{observation.column}_low"] = low
            results[f"expected_{observation.column}_high"] = high

        results["scatter"] = findings.scatter([results[f"residual_{each.column}"] for each in self._fit.observations])
        return results, scored.status

    def _of_profiles(self, surface: Surface, best: Summits, profiled: Profiles, summits: Summits) -> Arrays:
        values = surface.scale.values(best.x)
        places = surface.scale.values(profiled.places)
        found = findings.findings(self._fit, best, profiled)
        results = {}
        for position, factor in enumerate(self._fit.factors):
            label = factor.target.label
            ends = np.where(profiled.is_found[:, position], places[:, :, END, position], np.nan)
            results[f"fitted_{label}"] = values[:, position]
            results[f"fitted_{label}_low"], results[f"fitted_{label}_high"] = ends.T
            results[f"finding_{label}"] = found[:, position]
            results[f"profile_{label}"] = _in_rising_order(profiled.height[:, position], best.height)
            results[f"profile_{label}_at"] = _in_rising_order(places[..., position], values[:, position])

        at_best = (summits.height >= best.height[:, None] - SAME_HEIGHT).sum(axis=1)
        results["starts_at_best"] = at_best.astype(float)
        results["starts_agreement"] = findings.agreement(self._fit, profiled, at_best)
        return results


def _highest(summits: Summits) -> Summits:
    """Of each cell's starts."""
    start = np.nan_to_num(summits.height, nan=-np.inf).argmax(axis=1)
    return Summits(*(part[np.arange(len(start)), start] for part in summits))


def _best_with_profiles(surface: Surface, summits: Summits) -> tuple[Summits, Profiles]:
    """A profile is a wide search too. Where one comes upon a better fit, all is done again from there."""
    owners = np.arange(len(surface.cells))
    rough = _highest(summits)
    best = surface.climb(owners, rough.x, rough.height, _FINAL_TOLERANCE)
    profiled = profiles(surface, owners, best, summits)
    for _ in range(_MOST_RESTARTS):
        again = np.flatnonzero(profiled.highest > best.height + SAME_HEIGHT)
        if not again.size:
            break
        better = surface.climb(again, profiled.highest_x[again], profiled.highest[again], _FINAL_TOLERANCE)
        anew = profiles(surface, again, better, summits.take(again))
        for old, new in zip([*best, *profiled], [*better, *anew], strict=True):
            old[again] = new
    return best, profiled


def _in_rising_order(by_side: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """(cell, profile point), from (cell, side, share) and what belongs to the estimate."""
    return np.hstack([by_side[:, 0, ::-1], middle[:, None], by_side[:, 1]])
