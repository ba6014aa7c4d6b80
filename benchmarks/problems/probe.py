"""`Probe`: random cells of a grid with their true results, by which every method's error is measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from ..cores import on_cores
from .grids import Grid, cells_at, size_of
from .promises import error_shares

# Arrays with a row for each cell, named as in a cube. "final" is the whole state at the end.
Results = dict[str, np.ndarray]


@dataclass(frozen=True)
class Probe:
    grid: Grid
    numbers: np.ndarray
    population: float
    truth: Results

    @property
    def cells(self) -> np.ndarray:
        return cells_at(self.grid, self.numbers)

    def error(self, results: Results) -> float:
        """The worst error among the results, as a share of the promise."""
        worst = []
        for output, values in results.items():
            shares = error_shares(output, values, self.truth[output], self.population)
            worst.append(shares.max())
        return float(max(worst))

    def answered_by(self, reference: Callable[[np.ndarray], dict[str, Any]]) -> "Probe":
        """The same cells, with what `reference` gives for each as the truth."""
        answers = on_cores(reference, list(self.cells))
        truth = {output: np.array([answer[output] for answer in answers]) for output in answers[0]}
        return replace(self, truth=truth)


def random_probe(grid: Grid, count: int, population: float) -> Probe:
    """At most `count` cells, without their truth as yet."""
    size = size_of(grid)
    numbers = np.random.default_rng(0).choice(size, min(count, size), replace=False)
    return Probe(grid, numbers, population, truth={})


def exact_course(rates: Callable[..., Any], span: Sequence[float], start: np.ndarray, **options: Any) -> Any:
    """SciPy's solution at the tolerance that the promise refers to."""
    return solve_ivp(rates, span, start, "DOP853", rtol=1e-12, atol=1e-20, **options)
