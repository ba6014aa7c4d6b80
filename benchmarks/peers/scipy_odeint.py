"""A Python loop over SciPy's `odeint`, for the final state of `sveirs`."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from ..problems.probe import Probe, Results
from ..problems.sveirs import START, TOTAL, rates_and_incidence
from ..problems.system import END
from ..timing import Measured
from .tuning import loosest, measure

_RTOLS = (1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8)


def _rates(y: np.ndarray, t: float, cell: list[float]) -> list[float]:
    return rates_and_incidence(y.tolist(), cell)[:TOTAL]  # Python's floats are faster than NumPy's


@dataclass(frozen=True)
class Odeint:
    rtol: float
    batch: int = 8

    @property
    def label(self) -> str:
        return f"SciPy odeint, final state (rtol {self.rtol:g})"

    def solve(self, cells: np.ndarray) -> Results:
        finals = []
        for cell in cells.tolist():
            course = odeint(_rates, START, [0, END], (cell,), rtol=self.rtol, atol=self.rtol / 100, mxstep=10_000)
            finals.append(course[-1])
        return {"final": np.array(finals)}


def tuned(probe: Probe) -> Measured:
    (peer,) = loosest([[Odeint(rtol) for rtol in _RTOLS]], probe)
    return measure(peer, probe)
