"""`CellPosterior`: the likelihood of one cell's data times the priors, as a function of positions."""

import numpy as np

from sweep.search.fit.likelihood import Likelihood, Scored
from sweep.search.optimiser import Trial

from .priors import Placed, Priors


class CellPosterior:
    """`row` holds the cell's inputs without the free ones, and `cell` is its number. Positions are (point, parameter).

    Where the model has no solution, the density is 0.
    """

    def __init__(self, likelihood: Likelihood, priors: Priors, row: np.ndarray, cell: int) -> None:
        self.priors = priors
        self.cell = cell
        self._likelihood = likelihood
        self._row = row

    def scored(self, values: np.ndarray, information: bool = False) -> Scored:
        """The likelihood alone, at values and not at positions."""
        rows = np.broadcast_to(self._row, (len(values), len(self._row)))
        return self._likelihood.at(rows, np.full(len(values), self.cell), values, information)

    def density(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its logarithm up to a constant, and that one's gradient."""
        return _combined(*self._parts(positions, information=False))

    def trial(self, positions: np.ndarray) -> Trial:
        """For the optimiser. The curvature is Fisher's information, and 1 for priors of unit size."""
        placed, scored = self._parts(positions, information=True)
        log_density, gradient = _combined(placed, scored)
        assert scored.information is not None
        with np.errstate(all="ignore"):
            of_data = scored.information * placed.stretch[:, :, None] * placed.stretch[:, None, :]
        return Trial(
            np.where(np.isfinite(log_density), -log_density, np.nan), -gradient, of_data + np.eye(len(self.priors))
        )

    def _parts(self, positions: np.ndarray, information: bool) -> tuple[Placed, Scored]:
        placed = self.priors.at(positions)
        values = placed.values
        # A path that has diverged is rejected anyway, so the solver is given harmless values in its place.
        is_lost = ~np.isfinite(placed.log_density).all(axis=1)
        if is_lost.any():
            values = np.where(is_lost[:, None], self.priors.at(np.zeros_like(positions)).values, values)
        return placed, self.scored(values, information)


def _combined(placed: Placed, scored: Scored) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        log_density = scored.log_likelihood + placed.log_density.sum(axis=1)
        gradient = scored.gradient * placed.stretch + placed.slope
    is_usable = np.isfinite(log_density) & np.isfinite(gradient).all(axis=1)
    return np.where(is_usable, log_density, -np.inf), np.where(is_usable[:, None], gradient, 0.0)
