"""The least mask use that keeps the peak of `sveirs` under a capacity, by a loop of `scipy.optimize` over `odeint`."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import minimize

from ..problems.probe import Results
from ..problems.sveirs import INFECTIOUS, START, TOTAL, rates_and_incidence
from ..problems.system import END

DELTA = 0.02
CAPACITY = 0.05
_GUESS = 0.5
_DAYS = np.arange(END + 1)


def _rates(y: np.ndarray, t: float, cell: list[float]) -> list[float]:
    return rates_and_incidence(y.tolist(), cell)[:TOTAL]  # Python's floats are faster than NumPy's


def peak(beta: float, phi: float, theta: float, rtol: float, times: np.ndarray = _DAYS) -> float:
    """That of a parabola through the highest of the evenly spaced times and its two neighbours."""
    cell = [beta, phi, DELTA, theta]
    ill = odeint(_rates, START, times, (cell,), rtol=rtol, atol=rtol / 100, mxstep=10_000)[:, INFECTIOUS]
    highest = int(ill.argmax())
    if highest in (0, len(ill) - 1):
        return float(ill[highest])
    before, top, after = ill[highest - 1 : highest + 2]
    return float(top + (after - before) ** 2 / (8 * (2 * top - before - after)))


@dataclass(frozen=True)
class LeastMasks:
    """SLSQP from one guess, with no screen and no check. `step` is that of its finite differences."""

    rtol: float
    step: float
    batch: int = 2

    @property
    def label(self) -> str:
        return f"SciPy SLSQP over odeint, from one guess (rtol {self.rtol:g}, step {self.step:g})"

    def solve(self, cells: np.ndarray) -> Results:
        return {"optimal_phi": np.array([self._least(beta, theta) for beta, theta in cells.tolist()])}

    def _least(self, beta: float, theta: float) -> float:
        def room(x: np.ndarray) -> float:
            return 1 - peak(beta, float(x[0]), theta, self.rtol) / CAPACITY

        found = minimize(
            lambda x: (x[0], np.ones(1)),
            [_GUESS],
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)],
            constraints={"type": "ineq", "fun": room},
            options={"eps": self.step, "ftol": 1e-5},
        )
        return float(found.x[0])
