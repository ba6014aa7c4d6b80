"""A Python loop of SciPy's `odeint` inside its secant method, for the seasonal R0 of a closed SEIR model.

It has what a modeller works out by hand: the disease-free state, the four equations of the monodromy on Python's own
numbers, its eigenvalue in closed form, and a start from the R0 without seasons.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import newton

from ..problems.probe import Results

BETA = 0.3
PERIOD = 365.0
_FREQUENCY = 2 * math.pi / PERIOD
_IDENTITY = [1.0, 0.0, 0.0, 1.0]
_SECOND_GUESS = -0.05  # seasons lower R0 in this model
_MOST_STEPS = 100_000


@dataclass(frozen=True)
class SeasonalLoop:
    """last_step: of the secant method in log R0, which leaves a far smaller error."""

    rtol: float
    atol: float
    last_step: float
    batch: int = 4

    @property
    def label(self) -> str:
        return f"SciPy odeint in a secant method (rtol {self.rtol:g}, atol {self.atol:g}, tol {self.last_step:g})"

    def solve(self, cells: np.ndarray) -> Results:
        return {"R0": np.array([self._number(*cell) for cell in cells.tolist()])}

    def _number(self, amplitude: float, sigma: float, gamma: float) -> float:
        def log_growth(log_number: float) -> float:
            arguments = (BETA * math.exp(-log_number), amplitude, sigma, gamma)
            course = odeint(
                _rates, _IDENTITY, (0, PERIOD), arguments, rtol=self.rtol, atol=self.atol, mxstep=_MOST_STEPS
            )
            a, b, c, d = course[-1].tolist()
            return math.log((a + d) / 2 + math.sqrt((a - d) ** 2 / 4 + b * c))

        first = math.log(BETA / gamma)
        return math.exp(newton(log_growth, first, x1=first + _SECOND_GUESS, tol=self.last_step))


def _rates(w: np.ndarray, t: float, beta: float, amplitude: float, sigma: float, gamma: float) -> list[float]:
    E1, E2, I1, I2 = w.tolist()
    force = beta * (1 + amplitude * math.cos(_FREQUENCY * t))
    return [force * I1 - sigma * E1, force * I2 - sigma * E2, sigma * E1 - gamma * I1, sigma * E2 - gamma * I2]
