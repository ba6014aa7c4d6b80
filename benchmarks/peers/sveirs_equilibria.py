"""A Python loop of SciPy's `fsolve` and `eigvals`, for the endemic state of `sveirs` and its growth rate.

It has what a modeller works out by hand: R0, so that it searches only where that exceeds 1, a guess from it, and the
Jacobian.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import fsolve

from ..problems.probe import Results
from ..problems.sveirs import ALPHA, GAMMA, INFECTIOUS, NU, SIGMA, TOTAL, rates_and_incidence

_DURATIONS = np.array([1 / GAMMA, 1 / SIGMA, 1 / NU])  # of E, I and R, which hold people in these proportions
_SHARES = _DURATIONS / _DURATIONS.sum()


@dataclass(frozen=True)
class SveirsEquilibria:
    xtol: float
    batch: int = 64

    @property
    def label(self) -> str:
        return f"SciPy fsolve and eigvals (xtol {self.xtol:g})"

    def solve(self, cells: np.ndarray) -> Results:
        prevalence = np.full(len(cells), np.nan)
        growth = np.full(len(cells), np.nan)
        for number, cell in enumerate(cells.tolist()):
            guess = _guess(cell)
            if guess is None:
                continue
            root, *_ = fsolve(_rates, guess, (cell,), _jacobian, xtol=self.xtol, full_output=True)
            prevalence[number] = root[INFECTIOUS]
            growth[number] = np.linalg.eigvals(_jacobian(root, cell)).real.max()
        return {"endemic_I": prevalence, "endemic_growth_rate": growth}


def _guess(cell: list[float]) -> list[float] | None:
    """The disease-free state, thinned until each case causes one more. None if R0 is at most 1."""
    beta, phi, delta, theta = cell
    vaccinated = delta / (NU + ALPHA + delta)
    R0 = (1 - phi) * beta * GAMMA * (1 - theta * vaccinated) / ((GAMMA + ALPHA) * (SIGMA + ALPHA))
    if R0 <= 1:
        return None
    return [(1 - vaccinated) / R0, vaccinated / R0, *((1 - 1 / R0) * _SHARES)]


def _rates(y: np.ndarray, cell: list[float]) -> list[float]:
    return rates_and_incidence(y.tolist(), cell)[:TOTAL]


def _jacobian(y: np.ndarray, cell: list[float]) -> list[list[float]]:
    S, V, _, I, _ = y.tolist()
    beta, phi, delta, theta = cell
    direct = (1 - phi) * beta
    leaky = (1 - theta) * direct
    return [
        [-direct * I - ALPHA - delta, NU, 0, -direct * S, NU],
        [delta, -leaky * I - NU - ALPHA, 0, -leaky * V, 0],
        [direct * I, leaky * I, -GAMMA - ALPHA, direct * S + leaky * V, 0],
        [0, 0, GAMMA, -SIGMA - ALPHA, 0],
        [0, 0, 0, SIGMA, -NU - ALPHA],
    ]
